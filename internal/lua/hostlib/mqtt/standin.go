package mqtt

import (
	"net"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
)

// Protocol is that of the Endpoint of a broker.
var Protocol = &hostlib.Protocol{StandIn: standIn}

// standIn is a broker that accepts everything, and has no messages.
func standIn(conn net.Conn) {
	for {
		packet, err := packets.ReadPacket(conn)
		if err != nil {
			return
		}
		if answer := Acceptance(packet); answer != nil && answer.Write(conn) != nil {
			return
		}
	}
}

// Acceptance returns the answer of a broker that accepts a packet, or nil if it needs none.
func Acceptance(packet packets.ControlPacket) packets.ControlPacket {
	header := func(kind byte) packets.FixedHeader { return packets.FixedHeader{MessageType: kind} }
	switch p := packet.(type) {
	case *packets.ConnectPacket:
		return &packets.ConnackPacket{FixedHeader: header(packets.Connack)}
	case *packets.SubscribePacket:
		return &packets.SubackPacket{FixedHeader: header(packets.Suback), MessageID: p.MessageID, ReturnCodes: p.Qoss}
	case *packets.UnsubscribePacket:
		return &packets.UnsubackPacket{FixedHeader: header(packets.Unsuback), MessageID: p.MessageID}
	case *packets.PingreqPacket:
		return &packets.PingrespPacket{FixedHeader: header(packets.Pingresp)}
	case *packets.PublishPacket:
		if p.Qos > 0 {
			return &packets.PubackPacket{FixedHeader: header(packets.Puback), MessageID: p.MessageID}
		}
	}
	return nil
}
