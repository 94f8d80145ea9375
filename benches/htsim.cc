// The benchmark's dumbbell in htsim: Reno behind DropTail, with packets of 1000 bytes and no logging.
// Takes flows, Mbit/s, RTT in seconds, buffer in packets and seconds. Prints the packets received.
#include <cstdlib>
#include <iostream>

#include "eventlist.h"
#include "pipe.h"
#include "queue.h"
#include "tcp.h"

int main(int argc, char** argv) {
    if (argc != 6) return EXIT_FAILURE;
    const int flows = atoi(argv[1]), packet = 1000;
    const simtime_picosec one_way = timeFromSec(atof(argv[3]) / 2);
    // htsim prints every RTO to cout.
    std::cout.setstate(std::ios::failbit);

    EventList events;
    events.setEndtime(timeFromSec(atof(argv[5])));
    Packet::set_packet_size(packet);
    Queue queue(speedFromMbps(atof(argv[2])), memFromPkt(atof(argv[4])), events, nullptr);
    Pipe out(one_way, events), back(one_way, events);
    TcpRtxTimerScanner timers(timeFromMs(10), events);
    std::vector<TcpSink> sinks(flows);
    for (TcpSink& sink : sinks) {
        auto* source = new TcpSrc(nullptr, nullptr, events);
        auto *there = new Route, *home = new Route;
        for (PacketSink* hop : std::vector<PacketSink*>{&queue, &out, &sink}) there->push_back(hop);
        for (PacketSink* hop : std::vector<PacketSink*>{&back, source}) home->push_back(hop);
        timers.registerTcp(*source);
        source->connect(*there, *home, sink, timeFromSec(drand()));
    }
    while (events.doNextEvent()) {}

    uint64_t bytes = 0;
    for (const TcpSink& sink : sinks) bytes += sink._packets;
    std::cout.clear();
    std::cout << bytes / packet << "\n";
}
