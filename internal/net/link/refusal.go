package link

import (
	"errors"
	"fmt"
)

// ErrNotALink matches the error for a peer that speaks some other protocol.
var ErrNotALink = errors.New("it does not speak luat-go's protocol")

// Reason says what the refusing end found wrong with the refused one. The numbers cross the wire.
type Reason uint8

// The reasons for a refusal.
const (
	OtherFleet Reason = iota + 1
	Revoked
	NewerFormat
	OlderFormat
	BadCredential
)

// Refusal is the error of a handshake that one end turned down.
type Refusal struct {
	Reason Reason
	ByPeer bool // the other end refused this one; such a claim is not authenticated
}

func (r *Refusal) Error() string {
	cause, _ := r.explain()
	return cause
}

// Advice says what a person at this end can do about it.
func (r *Refusal) Advice() string {
	_, advice := r.explain()
	return advice
}

func (r *Refusal) explain() (cause, advice string) {
	const (
		rejoinThis  = "ask the fleet's owner for a new token, and run `luat-go join` with it"
		rejoinThat  = "stop that node, or join it again with a new token"
		upgradeThis = "upgrade luat-go on this machine"
	)
	switch {
	case r.Reason == OtherFleet:
		return "it belongs to another fleet", "if the two should work together, run `luat-go invite` on one and join the other with that token"
	case r.Reason == Revoked && r.ByPeer:
		return "it says that this machine's invite was revoked", rejoinThis
	case r.Reason == Revoked:
		return "its invite was revoked", rejoinThat
	case r.Reason == NewerFormat && r.ByPeer, r.Reason == OlderFormat && !r.ByPeer:
		return "it runs an older luat-go, which cannot read this one's newer format", "upgrade luat-go on that machine"
	case r.Reason == NewerFormat, r.Reason == OlderFormat:
		return "it runs a luat-go with a newer format", upgradeThis
	case r.Reason == BadCredential && r.ByPeer:
		return "it does not accept this machine's credential", rejoinThis
	case r.Reason == BadCredential:
		return "its credential is not valid", rejoinThat
	}
	return fmt.Sprintf("it refused for a reason (%d) that only a newer luat-go knows", r.Reason), upgradeThis
}
