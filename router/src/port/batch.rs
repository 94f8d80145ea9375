//! A port that moves many frames per system call, with `recvmmsg` and `sendmmsg`.

use std::os::fd::{AsFd, OwnedFd};

use anyhow::Result;
use nix::errno::Errno;
use nix::sys::socket::{getsockopt, sockopt};

use super::{BATCH, MAX_FRAME_LEN, Port, ReadError, RecvMeta, Sink, Socket};
use crate::sys;

pub struct BatchPort {
    socket: OwnedFd,
    buffers: [Vec<u8>; BATCH],
    metas: [RecvMeta; BATCH],
}

impl BatchPort {
    pub fn open(socket: &Socket) -> Result<Self> {
        Ok(Self {
            socket: socket.as_fd().try_clone_to_owned()?,
            buffers: std::array::from_fn(|_| vec![0; MAX_FRAME_LEN]),
            metas: [RecvMeta::default(); BATCH],
        })
    }
}

impl Port for BatchPort {
    fn receive(&mut self, sink: &mut Sink) -> bool {
        let buffers = self.buffers.each_mut().map(Vec::as_mut_slice);
        let error = match sys::receive(self.socket.as_fd(), buffers, &mut self.metas, 0) {
            Ok(count) => {
                for (buffer, &meta) in self.buffers.iter().zip(&self.metas[..count]) {
                    let frame = buffer.get(..meta.length).ok_or(ReadError::TooLong);
                    sink(frame.map(|frame| (frame, meta)));
                }
                if count == BATCH {
                    return true;
                }
                // An error that ended the batch stays in the socket, where it would fail a send.
                Errno::from_raw(getsockopt(&self.socket, sockopt::SocketError).unwrap_or(0))
            }
            Err(error) => error,
        };
        if error == Errno::EINVAL {
            sink(Err(ReadError::UnknownOffload));
        }
        error == Errno::EINVAL
    }

    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize {
        sys::send::<BATCH>(self.socket.as_fd(), frames).unwrap_or(0)
    }
}
