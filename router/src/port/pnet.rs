//! A port that moves frames through pnet.

use std::os::fd::{AsFd, IntoRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::errno::Errno;
use pnet_datalink::{Channel, Config, DataLinkReceiver, DataLinkSender};

use super::{BATCH, MAX_FRAME_LEN, Port, ReadError, RecvMeta, Sink, Socket};
use crate::packet::Offload;
use crate::sys;

pub struct PnetPort {
    socket: OwnedFd,
    sender: Box<dyn DataLinkSender>,
    receiver: Box<dyn DataLinkReceiver>,
    send_buffer: Vec<u8>,
}

impl PnetPort {
    pub fn open(socket: &Socket) -> Result<Self> {
        let config = Config {
            read_buffer_size: MAX_FRAME_LEN,
            read_timeout: Some(Duration::ZERO),
            write_timeout: Some(Duration::ZERO),
            promiscuous: false,
            // pnet closes the descriptor that it is given.
            socket_fd: Some(socket.as_fd().try_clone_to_owned()?.into_raw_fd()),
            ..Config::default()
        };
        let channel = pnet_datalink::channel(&socket.interface, config)
            .with_context(|| format!("pnet cannot open {}", socket.interface.name))?;
        let Channel::Ethernet(sender, receiver) = channel else {
            bail!("pnet gave no Ethernet channel for {}", socket.interface.name);
        };
        let socket = socket.as_fd().try_clone_to_owned()?;
        Ok(Self { socket, sender, receiver, send_buffer: Vec::with_capacity(MAX_FRAME_LEN) })
    }
}

impl Port for PnetPort {
    fn receive(&mut self, sink: &mut Sink) -> bool {
        for _ in 0..BATCH {
            // pnet returns neither the VLAN tag nor the timestamp, so peek at those first. The
            // kernel requires room for the offload header.
            let (mut offload, mut meta) = ([0; Offload::LENGTH], [RecvMeta::default()]);
            match sys::receive(self.socket.as_fd(), [&mut offload], &mut meta, libc::MSG_PEEK) {
                Ok(_) => {}
                Err(Errno::EINVAL) => {
                    // This fails too, but takes the frame out of the socket.
                    let _ = self.receiver.next();
                    sink(Err(ReadError::UnknownOffload));
                    continue;
                }
                Err(_) => return false,
            }
            let ([meta], Ok(frame)) = (meta, self.receiver.next()) else { return false };
            sink((frame.len() == meta.length).then_some((frame, meta)).ok_or(ReadError::TooLong));
        }
        true
    }

    fn send(&mut self, frames: &[[&[u8]; 2]]) -> usize {
        let mut send = |&[head, body]: &[&[u8]; 2]| {
            let frame = if head.is_empty() {
                body
            } else {
                self.send_buffer.clear();
                self.send_buffer.extend_from_slice(head);
                self.send_buffer.extend_from_slice(body);
                &self.send_buffer
            };
            matches!(self.sender.send_to(frame, None), Some(Ok(())))
        };
        frames.iter().take_while(|frame| send(frame)).count()
    }
}
