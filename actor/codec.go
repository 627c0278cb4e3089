package actor

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/wire"
)

// Messages and replies are stored as they are sent. A later release may add fields at the end of either.

// reply answers a call, or ends a loan.
type reply struct {
	call, loan uint64
	values     Values
	err        *Error
}

const (
	ruleUnversioned = 1 << iota
	ruleDurable
)

const maxErrorText = 64 << 10

func (e *envelope) refs() [][]Ref {
	switch {
	case e.reply != nil && e.reply.values.Refs != nil:
		return [][]Ref{e.reply.values.Refs}
	case e.Args.Refs != nil || e.Meta.Refs != nil:
		return [][]Ref{e.Args.Refs, e.Meta.Refs}
	}
	return nil
}

func (s *System) appendItem(out []byte, e *envelope) []byte {
	if e.reply != nil {
		return appendReply(out, e.reply)
	}
	rules := e.Rules
	if rules.TTL > 0 {
		rules.TTL = max(time.Nanosecond, e.deadline.Sub(s.clock.Now()))
	}
	if s.versionText == "" || s.versionSent != e.Version {
		s.versionText, s.versionSent = e.Version.String(), e.Version
	}
	out = appendRules(binary.AppendUvarint(out, e.call), rules)
	out = wire.AppendBytes(wire.AppendBytes(wire.AppendBytes(out, s.versionText), e.To), e.Method)
	return appendValues(appendValues(out, e.Args), e.Meta)
}

func (s *System) readEnvelope(from *peer, body []byte) (*envelope, error) {
	r := wire.NewReader(body)
	e := &envelope{outside: true, call: r.Uint()}
	e.From, e.Rules, e.awaited = from.Node, readRules(&r), e.call != 0
	if version := r.Bytes(); string(version) != from.versionText {
		parsed, err := crdt.ParseVersion(string(version))
		if err != nil {
			return nil, cmp.Or(r.Err(), fmt.Errorf("%w: its version is unreadable", wire.ErrMalformed))
		}
		from.versionText, from.versionSeen = string(version), parsed
	}
	e.Version = from.versionSeen
	e.To, e.Method = reuse(&from.lastTo, r.Bytes()), reuse(&from.lastMethod, r.Bytes())
	e.Args, e.Meta = readValues(&r), readValues(&r)
	if e.Rules.TTL > 0 {
		e.deadline = s.clock.Now().Add(e.Rules.TTL)
	}
	return e, r.Err()
}

// reuse makes a string of text, without allocating if it is the same as last time.
func reuse(last *string, text []byte) string {
	if *last != string(text) {
		*last = string(text)
	}
	return *last
}

func appendReply(out []byte, r *reply) []byte {
	out = appendValues(binary.AppendUvarint(binary.AppendUvarint(out, r.call), r.loan), r.values)
	if r.err == nil {
		return append(out, 0)
	}
	for _, text := range []string{string(cmp.Or(r.err.Kind, Raised)), r.err.Message, r.err.Node, r.err.Traceback} {
		out = wire.AppendBytes(out, text[:min(len(text), maxErrorText)])
	}
	return out
}

func readReply(body []byte) (reply, error) {
	r := wire.NewReader(body)
	answer := reply{call: r.Uint(), loan: r.Uint(), values: readValues(&r)}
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

func appendValues(out []byte, v Values) []byte {
	out = binary.AppendUvarint(wire.AppendBytes(out, v.Data), uint64(len(v.Refs)))
	for _, ref := range v.Refs {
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
