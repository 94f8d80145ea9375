//! The router's statistics file.
