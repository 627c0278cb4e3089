package mqtt

import (
	"math"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	maxPayload = 16 << 20
	// messageCost is what a queued message counts for beside its text.
	messageCost = 256

	aTopic  = `a topic such as "hall/light", without + or #`
	aFilter = `a filter such as "hall/+/light" or "hall/#"`
)

// Message is what is published.
type Message struct {
	Topic, Payload string
	QoS            byte
	Retain         bool
}

func (m Message) cost() int { return len(m.Topic) + len(m.Payload) + messageCost }

// isText reports whether every broker takes s. One that does not closes the connection (MQTT 3.1.1, 1.5.3).
func isText(s string) bool {
	return len(s) <= math.MaxUint16 && utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool {
		return unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r)
	})
}

func isTopic(s string) bool { return s != "" && isText(s) && !strings.ContainsAny(s, "+#") }

// isFilter follows 4.7.1: a wildcard is a whole level, and # is the last.
func isFilter(s string) bool {
	levels := strings.Split(unshared(s), "/")
	for i, level := range levels {
		if strings.ContainsAny(level, "+#") && level != "+" && (level != "#" || i < len(levels)-1) {
			return false
		}
	}
	return unshared(s) != "" && isText(s)
}

// unshared returns the filter within one of the form $share/GROUP/FILTER, by which a broker gives each message to one of a group.
func unshared(filter string) string {
	if rest, shared := strings.CutPrefix(filter, "$share/"); shared {
		_, filter, _ = strings.Cut(rest, "/")
	}
	return filter
}

// Matches reports whether a filter takes a topic (4.7).
func Matches(filter, topic string) bool {
	filter = unshared(filter)
	if strings.HasPrefix(topic, "$") && !strings.HasPrefix(filter, "$") {
		return false
	}
	more := true
	for wanted := range strings.SplitSeq(filter, "/") {
		if wanted == "#" || !more {
			return wanted == "#"
		}
		var level string
		level, topic, more = strings.Cut(topic, "/")
		if wanted != "+" && wanted != level {
			return false
		}
	}
	return !more
}
