# TCP-SACK flows on one bottleneck, set up as fairshare's simulator is.
# Prints: packets that left the bottleneck, bytes delivered once, retransmissions.
lassign $argv flows rate rtt buffer packet queue ecn loss duration seed

set ns [new Simulator]
$defaultRNG seed $seed

Agent/TCP set window_ 1000000
Agent/TCP set windowInit_ 10
Agent/TCP set packetSize_ [expr {$packet - 40}]
Agent/TCP set ecn_ $ecn
# A little noise breaks phase effects.
Agent/TCP set overhead_ [expr {min(8.0 * $packet / $rate, $rtt / 10.0)}]

Queue/RED set bytes_ false
Queue/RED set queue_in_bytes_ false
Queue/RED set mean_pktsize_ $packet
Queue/RED set q_weight_ 0.002
Queue/RED set thresh_ [expr {$buffer / 8.0}]
Queue/RED set maxthresh_ [expr {3 * $buffer / 8.0}]
Queue/RED set setbit_ $ecn

set near [$ns node]
set far [$ns node]
$ns simplex-link $near $far $rate [expr {$rtt / 2.0}] [expr {$queue eq "red" ? "RED" : "DropTail"}]
$ns simplex-link $far $near 100Gb [expr {$rtt / 2.0}] DropTail
# ns-2's DropTail holds one packet less than its limit.
$ns queue-limit $near $far [expr {$queue eq "red" ? $buffer : $buffer + 1}]
$ns queue-limit $far $near 100000
set monitor [$ns monitor-queue $near $far ""]

if {$loss > 0} {
    set errors [new ErrorModel]
    $errors unit pkt
    $errors set rate_ $loss
    $errors ranvar [new RandomVariable/Uniform]
    $ns link-lossmodel $errors $near $far
    $errors drop-target [new Agent/Null]
}

for {set flow 0} {$flow < $flows} {incr flow} {
    set sender($flow) [new Agent/TCP/Sack1]
    set sink [new Agent/TCPSink/Sack1]
    $ns attach-agent $near $sender($flow)
    $ns attach-agent $far $sink
    $ns connect $sender($flow) $sink
    $ns at [$defaultRNG uniform 0 1] "[$sender($flow) attach-app FTP] start"
}

proc finish {} {
    global flows packet sender monitor
    set delivered 0
    set retransmissions 0
    for {set flow 0} {$flow < $flows} {incr flow} {
        incr delivered [expr {max([$sender($flow) set ack_], 0) * ($packet - 40)}]
        incr retransmissions [$sender($flow) set nrexmitpack_]
    }
    puts "[$monitor set pdepartures_] $delivered $retransmissions"
    exit 0
}
$ns at $duration finish
$ns run
