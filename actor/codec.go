package actor

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
	"github.com/vmihailenco/msgpack/v5"
)

// Messages and replies are stored as they are sent. A later release may add fields at the end of either.
//
//	message  call, rules, version, export, method, arguments, meta
//	reply    call, unpin, results, error

const (
	ruleUnversioned = 1 << iota
	ruleDurable
)

const maxErrorText = 64 << 10

// spentTTL is sent for a ttl that has passed, since 0 means none.
const spentTTL = time.Nanosecond

// body is an encoded message or reply, in parts. The middle one is the Data of its
// values, which is not copied: the messages to a group's members share it.
type body [3][]byte

// newBody puts data between fields[:at] and the rest, and copies only those.
func newBody(fields []byte, at int, data []byte) body {
	own := bytes.Clone(fields)
	return body{own[:at], data, own[at:]}
}

func (b *body) len() int { return len(b[0]) + len(b[1]) + len(b[2]) }

// append appends the length and the bytes of prefix and b together.
func (b *body) append(out, prefix []byte) []byte {
	out = append(binary.AppendUvarint(out, uint64(len(prefix)+b.len())), prefix...)
	for _, part := range b {
		out = append(out, part...)
	}
	return out
}

// appendWithTTL is append for a message whose ttl has run down to left.
func (b *body) appendWithTTL(out []byte, left time.Duration) []byte {
	r, prefix := wire.NewReader(b[0]), make([]byte, 0, 3*binary.MaxVarintLen64)
	call, flags, _ := r.Uint(), r.Uint(), r.Uint()
	for _, field := range [...]uint64{call, flags, uint64(max(spentTTL, left))} {
		prefix = binary.AppendUvarint(prefix, field)
	}
	return (&body{r.Rest(), b[1], b[2]}).append(out, prefix)
}

// EncodeMsgpack writes b as one string of bytes.
func (b *body) EncodeMsgpack(encoder *msgpack.Encoder) error {
	failure := encoder.EncodeBytesLen(b.len())
	for _, part := range b {
		_, err := encoder.Writer().Write(part)
		failure = cmp.Or(failure, err)
	}
	return failure
}

// DecodeMsgpack reads all into the first part.
func (b *body) DecodeMsgpack(decoder *msgpack.Decoder) (err error) {
	b[0], err = decoder.DecodeBytes()
	return err
}

// codec encodes or decodes a stream of messages. It remembers the texts of the last, since the next mostly has the same.
type codec struct {
	version                 crdt.Version
	versionText, to, method string
}

// encode returns the body of e, which it makes only if e has none.
func (c *codec) encode(e *envelope) body {
	if e.item != nil {
		return e.item.Value.body
	}
	if e.received != nil {
		return body{e.received}
	}
	if c.versionText == "" || c.version != e.Version {
		c.version, c.versionText = e.Version, e.Version.String()
	}
	out := appendRules(binary.AppendUvarint(make([]byte, 0, 256), e.call), e.Rules)
	out = wire.AppendBytes(wire.AppendBytes(wire.AppendBytes(out, c.versionText), e.To), e.Method)
	args := e.arguments()
	out = binary.AppendUvarint(out, uint64(len(args.Data)))
	at := len(out)
	out = appendRefs(out, args.Refs)
	out = appendRefs(wire.AppendBytes(out, e.Meta.Data), e.Meta.Refs)
	return newBody(out, at, args.Data)
}

func (c *codec) decode(from Node, encoded []byte) (*envelope, error) {
	r := wire.NewReader(encoded)
	e := emptyEnvelope()
	e.outside, e.call = true, r.Uint()
	e.From, e.Rules, e.awaited, e.received = from, readRules(&r), e.call != 0, encoded
	if text := r.Bytes(); string(text) != c.versionText {
		version, err := crdt.ParseVersion(string(text))
		if err != nil {
			return nil, cmp.Or(r.Err(), fmt.Errorf("%w: its version is unreadable", wire.ErrMalformed))
		}
		c.version, c.versionText = version, string(text)
	}
	e.Version, e.To, e.Method = c.version, reuse(&c.to, r.Bytes()), reuse(&c.method, r.Bytes())
	e.Args, e.Meta = readValues(&r), readValues(&r)
	return e, r.Err()
}

// reuse makes a string of text, without allocating if it is the same as last time.
func reuse(last *string, text []byte) string {
	if *last != string(text) {
		*last = string(text)
	}
	return *last
}

// reply answers a call, or says that the references under a pin have been collected.
type reply struct {
	call, unpin uint64
	values      Values
	err         *Error
}

func (r *reply) encode() body {
	out := binary.AppendUvarint(binary.AppendUvarint(make([]byte, 0, 256), r.call), r.unpin)
	out = binary.AppendUvarint(out, uint64(len(r.values.Data)))
	at := len(out)
	out = appendRefs(out, r.values.Refs)
	if r.err == nil {
		return newBody(append(out, 0), at, r.values.Data)
	}
	for _, text := range []string{string(cmp.Or(r.err.Kind, Raised)), r.err.Message, r.err.Node, r.err.Traceback} {
		out = wire.AppendBytes(out, text[:min(len(text), maxErrorText)])
	}
	return newBody(out, at, r.values.Data)
}

func decodeReply(encoded []byte) (reply, error) {
	r := wire.NewReader(encoded)
	answer := reply{call: r.Uint(), unpin: r.Uint(), values: readValues(&r)}
	if kind := r.Text(); kind != "" {
		answer.err = &Error{Kind: Kind(kind), Message: r.Text(), Node: r.Text(), Traceback: r.Text()}
	}
	return answer, r.Err()
}

func appendRules(out []byte, rules Rules) []byte {
	var flags byte
	if rules.Unversioned {
		flags |= ruleUnversioned
	}
	if rules.Durable {
		flags |= ruleDurable
	}
	return wire.AppendBytes(binary.AppendUvarint(append(out, flags), uint64(max(0, rules.TTL))), rules.Compatible)
}

func readRules(r *wire.Reader) Rules {
	flags := r.Uint()
	return Rules{
		Unversioned: flags&ruleUnversioned != 0, Durable: flags&ruleDurable != 0,
		TTL: time.Duration(r.Uint() & (1<<63 - 1)), Compatible: r.Text(),
	}
}

func appendRefs(out []byte, refs []Ref) []byte {
	out = binary.AppendUvarint(out, uint64(len(refs)))
	for _, ref := range refs {
		out = appendRules(wire.AppendBytes(wire.AppendBytes(out, ref.node), ref.name), ref.rules)
	}
	return out
}

func readValues(r *wire.Reader) Values {
	v := Values{Data: r.Bytes()}
	for left := r.Count(); left > 0 && r.Err() == nil; left-- {
		v.Refs = append(v.Refs, Ref{node: r.Text(), name: r.Text(), rules: readRules(r)})
	}
	return v
}
