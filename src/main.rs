fn main() -> std::process::ExitCode {
    fairshare::run(fairshare::Catalog::built_in())
}
