"""Both ends of a check that GSO packets pass: `peer.py serve`, and `peer.py KINDS ADDRESS...`."""

import socket
import sys
import threading
import time

PORT = 7000
UDP_SEGMENT = 103
TIMEOUT_S = 120
STREAM = bytes(range(250)) * 800
DATAGRAMS = [bytes([number]) * 1200 for number in range(10)]


def serve() -> None:
    """Returns each datagram, and says of each stream whether it came whole."""
    udp = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    udp.bind(("::", PORT))

    def echo() -> None:
        while True:
            udp.sendto(*udp.recvfrom(65536))

    threading.Thread(target=echo, daemon=True).start()
    tcp = socket.create_server(("::", PORT), family=socket.AF_INET6, dualstack_ipv6=True)
    while True:
        with tcp.accept()[0] as stream:
            stream.sendall(b"whole" if stream.makefile("rb").read() == STREAM else b"damaged")


def send_stream(address: str) -> None:
    """Waits for the router and the server, and sends the stream."""
    for _ in range(TIMEOUT_S * 10):
        try:
            stream = socket.create_connection((address, PORT), timeout=TIMEOUT_S)
            break
        except OSError:
            time.sleep(0.1)
    stream.sendall(STREAM)
    stream.shutdown(socket.SHUT_WR)
    print("TCP", stream.makefile().read())


def send_super_frame(address: str) -> socket.socket:
    """Sends all the datagrams as one GSO packet, as QUIC stacks do."""
    udp = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    udp.settimeout(TIMEOUT_S / 4)
    udp.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, len(DATAGRAMS[0]))
    udp.sendto(b"".join(DATAGRAMS), (address, PORT))
    return udp


def send_datagrams(address: str) -> None:
    """Sends a GSO packet, and waits for the echoes."""
    udp = send_super_frame(address)
    echoes = sorted(udp.recv(65536) for _ in DATAGRAMS)
    print("UDP", "whole" if echoes == DATAGRAMS else "damaged")


if __name__ == "__main__":
    kinds, *addresses = sys.argv[1:]
    if kinds == "serve":
        serve()
    senders = {"tcp": send_stream, "udp": send_datagrams, "unanswered": send_super_frame}
    for address in addresses:
        for kind in kinds.split(","):
            senders[kind](address)
