//! The agents for kernel TCP.

mod sender;

pub use sender::{Control, TcpSender, Transfer, has_control};

use std::cell::RefCell;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;

use anyhow::{Context, Result};
use socket2::{Domain, SockRef};
use tokio::net::{TcpListener, TcpStream};

use super::{FlowEvent, Receipt};

/// A listener whose connections use the congestion control `name`, which decides their ECN echo.
pub fn listen(address: SocketAddr, name: &str) -> Result<std::net::TcpListener> {
    let socket = sender::socket_with_congestion_control(Domain::for_address(address), name)?;
    socket.bind(&address.into()).with_context(|| format!("cannot listen on {address}"))?;
    socket.listen(i32::MAX)?;
    Ok(socket.into())
}

/// Accepts flows and reports the data that they deliver. It must run in a `LocalSet`. Each packet
/// is acknowledged at once, except for the senders for which `delays_acks` is true.
pub async fn serve(
    listener: std::net::TcpListener,
    delays_acks: impl Fn(SocketAddr) -> bool,
    report: impl Fn(Receipt) + 'static,
) -> Result<Infallible> {
    // A whole scenario's flows may start at once.
    SockRef::from(&listener).listen(i32::MAX)?;
    // No closed connection may linger, or it would keep its network namespace alive.
    SockRef::from(&listener).set_linger(Some(std::time::Duration::ZERO))?;
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let reader = Rc::new(Reader { report, buffer: RefCell::new(vec![0; 1 << 18]) });
    loop {
        let (stream, from) = listener.accept().await.context("cannot accept a connection")?;
        let (reader, acks_at_once) = (reader.clone(), !delays_acks(from));
        tokio::task::spawn_local(async move {
            (reader.report)(Receipt { from, event: FlowEvent::Opened });
            // A flow that is stopped ends in a reset.
            let end = reader
                .drain(&stream, from, acks_at_once)
                .await
                .map_or(FlowEvent::Closed, |()| FlowEvent::Complete);
            (reader.report)(Receipt { from, event: end });
        });
    }
}

struct Reader<F> {
    report: F,
    buffer: RefCell<Vec<u8>>,
}

impl<F: Fn(Receipt)> Reader<F> {
    async fn drain(
        &self,
        stream: &TcpStream,
        from: SocketAddr,
        acks_at_once: bool,
    ) -> io::Result<()> {
        loop {
            let read =
                || io::Read::read(&mut &*SockRef::from(stream), &mut self.buffer.borrow_mut());
            match stream.async_io(tokio::io::Interest::READABLE, read).await? {
                0 => return Ok(()),
                bytes => (self.report)(Receipt { from, event: FlowEvent::Data(bytes as u64) }),
            }
            if acks_at_once {
                // Sends the ACK that Linux would delay. TCP_QUICKACK is not permanent.
                SockRef::from(stream).set_tcp_quickack(true)?;
            }
        }
    }
}
