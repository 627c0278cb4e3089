package relay

import (
	"encoding/binary"
	"strings"

	"github.com/luat-go/luat-go/internal/wire"
)

const (
	packetAsk   = iota // who is there? data is the asker's id, if it listens
	packetHere         // data is the id of one who is
	packetData         // offset is data's place in the stream
	packetAck          // offset bytes have been read
	packetEnd          // the stream ends at offset
	packetReset        // the sender has no such connection
	packetProbe        // a request that wants only an answer
)

const (
	// dialedBit is set in a connection's number in the packets of the end that dialed.
	dialedBit = 1

	packetOverhead = 128
)

type packet struct {
	kind   uint64
	from   string
	conn   uint64
	offset uint64
	data   []byte
}

func (p packet) encode() []byte {
	out := binary.AppendUvarint(make([]byte, 0, packetOverhead+len(p.data)), p.kind)
	out = binary.AppendUvarint(wire.AppendBytes(out, p.from), p.conn)
	return append(binary.AppendUvarint(out, p.offset), p.data...)
}

func decodePacket(data []byte) (packet, bool) {
	in := wire.NewReader(data)
	p := packet{kind: in.Uint(), from: in.Text(), conn: in.Uint(), offset: in.Uint(), data: in.Rest()}
	return p, in.Err() == nil && validName(p.from)
}

// validName keeps a name from being anything but one token of a subject.
func validName(name string) bool {
	return name != "" && len(name) <= 32 && strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567") == ""
}
