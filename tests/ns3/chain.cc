// A chain of routers in ns-3, with bulk TCP flows between hosts that hang off them.
//
// Standard input:  QUEUE BUFFER_PACKETS ACK_EVERY MIN_RTO_MS FQ_INTERVAL SECONDS SEED
//                  HOPS, then for each: FORWARD_MBIT BACK_MBIT
//                  FLOWS, then for each: FROM_ROUTER TO_ROUTER RTT_MS TCP
// Standard output: a line with each link's utilisation, forward and back for each hop, and
//                  a line with each flow's goodput in Mbit/s.

#include <ns3/applications-module.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/point-to-point-module.h>
#include <ns3/traffic-control-module.h>

#include <deque>
#include <iostream>

using namespace ns3;

const uint32_t PACKET = 1500, TCP_IP_HEADERS = 52, PPP_HEADER = 2;

struct Link {
    double bits_per_second;
    double bits_sent = 0;
};

void Count(Link* link, Ptr<const Packet> packet) { link->bits_sent += 8 * packet->GetSize(); }

// Delays each packet by a random fraction of its serialization time at the bottleneck, to break
// phase effects.
void Dither(Ptr<PointToPointNetDevice> device, Ptr<UniformRandomVariable> random, double bottleneck,
            Ptr<const Packet>) {
    device->SetDataRate(DataRate(uint64_t(bottleneck / random->GetValue(0.001, 1))));
}

// Like Linux's Reno, it does not grow cwnd for packets that were delivered during recovery.
// TcpLinuxReno counts them all when recovery ends, so its cwnd jumps by up to three packets.
struct TcpSteadyReno : TcpLinuxReno {
    static inline uint32_t ack_every;

    static TypeId GetTypeId() {
        static auto id =
            TypeId("ns3::TcpSteadyReno").SetParent<TcpLinuxReno>().AddConstructor<TcpSteadyReno>();
        return id;
    }

    void IncreaseWindow(Ptr<TcpSocketState> state, uint32_t segments) override {
        segments = std::min(segments, ack_every);
        if (state->m_cWnd < state->m_ssThresh) return TcpLinuxReno::IncreaseWindow(state, segments);
        state->m_cWnd += segments * state->m_segmentSize * state->m_segmentSize / state->m_cWnd;
    }

    Ptr<TcpCongestionOps> Fork() override { return CopyObject<TcpSteadyReno>(this); }
};
NS_OBJECT_ENSURE_REGISTERED(TcpSteadyReno);

NetDeviceContainer Connect(Ptr<Node> one, Ptr<Node> other, Time delay, const char* device_queue) {
    PointToPointHelper wire;
    wire.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
    wire.SetChannelAttribute("Delay", TimeValue(delay));
    wire.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue(device_queue));
    return wire.Install(one, other);
}

int main() {
    std::string queue, fq_interval;
    uint32_t buffer, ack_every, min_rto_ms, seed, hops, flows;
    double seconds;
    std::cin >> queue >> buffer >> ack_every >> min_rto_ms >> fq_interval >> seconds >> seed >> hops;

    RngSeedManager::SetRun(seed);
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(PACKET - TCP_IP_HEADERS));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(1 << 21));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(1 << 21));
    Config::SetDefault("ns3::TcpSocket::DelAckCount", UintegerValue(ack_every));
    Config::SetDefault("ns3::TcpSocket::DelAckTimeout", TimeValue(MilliSeconds(40)));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(MilliSeconds(min_rto_ms)));
    Config::SetDefault("ns3::TcpCubic::HyStart", BooleanValue(false));
    Config::SetDefault("ns3::FqCoDelQueueDisc::Interval", StringValue(fq_interval));
    TcpSteadyReno::ack_every = ack_every;
    auto random = CreateObject<UniformRandomVariable>();
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.0");
    TrafficControlHelper discipline;
    discipline.SetRootQueueDisc("ns3::" + queue + "QueueDisc", "MaxSize",
                                QueueSizeValue(QueueSize(QueueSizeUnit::PACKETS, buffer)));

    NodeContainer routers(hops + 1);
    stack.Install(routers);
    std::deque<Link> links;
    for (uint32_t hop = 0; hop < hops; hop++) {
        auto devices = Connect(routers.Get(hop), routers.Get(hop + 1), Time(0), "1p");
        for (uint32_t side = 0; side < 2; side++) {
            double mbit;
            std::cin >> mbit;
            // The rate is that of IP packets, as ours is.
            links.push_back({mbit * 1e6 * (PACKET + PPP_HEADER) / PACKET});
            auto device = devices.Get(side);
            device->SetAttribute("DataRate", DataRateValue(uint64_t(links.back().bits_per_second)));
            device->TraceConnectWithoutContext("PhyTxEnd", MakeBoundCallback(Count, &links.back()));
        }
        discipline.Install(devices);
        addresses.Assign(devices);
        addresses.NewNetwork();
    }

    std::cin >> flows;
    ApplicationContainer sinks;
    for (uint32_t flow = 0; flow < flows; flow++) {
        uint32_t router[2];
        double rtt_ms;
        std::string tcp;
        std::cin >> router[0] >> router[1] >> rtt_ms >> tcp;
        NodeContainer hosts(2);
        stack.Install(hosts);
        Ipv4Address address[2];
        for (uint32_t end = 0; end < 2; end++) {
            auto host = hosts.Get(end);
            auto devices = Connect(host, routers.Get(router[end]), Seconds(rtt_ms / 4e3), "10000p");
            address[end] = addresses.Assign(devices).GetAddress(0);
            addresses.NewNetwork();
            // An interface gets FQ-CoDel with its address.
            TrafficControlHelper().Uninstall(devices);
            host->GetObject<TcpL4Protocol>()->SetAttribute(
                "SocketType", TypeIdValue(TypeId::LookupByName("ns3::" + tcp)));
        }
        auto access = DynamicCast<PointToPointNetDevice>(hosts.Get(0)->GetDevice(1));
        auto& first_link = links[router[0] < router[1] ? 2 * router[0] : 2 * router[0] - 1];
        access->TraceConnectWithoutContext(
            "PhyTxEnd", MakeBoundCallback(Dither, access, random, first_link.bits_per_second));

        InetSocketAddress receiver(address[1], 5000);
        sinks.Add(PacketSinkHelper("ns3::TcpSocketFactory", receiver).Install(hosts.Get(1)));
        BulkSendHelper sender("ns3::TcpSocketFactory", receiver);
        sender.SetAttribute("SendSize", UintegerValue(PACKET - TCP_IP_HEADERS));
        sender.Install(hosts.Get(0)).Start(Seconds(random->GetValue(0, 1)));
    }
    if (!std::cin) {
        std::cerr << "the input is incomplete\n";
        return 2;
    }

    Ipv4GlobalRoutingHelper::PopulateRoutingTables();
    Simulator::Stop(Seconds(seconds));
    Simulator::Run();
    for (auto& link : links) {
        std::cout << link.bits_sent / link.bits_per_second / seconds << ' ';
    }
    std::cout << '\n';
    for (uint32_t flow = 0; flow < flows; flow++) {
        std::cout << DynamicCast<PacketSink>(sinks.Get(flow))->GetTotalRx() * 8e-6 / seconds << ' ';
    }
    std::cout << '\n';
}
