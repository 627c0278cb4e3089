package protocol

import (
	"encoding/json"
	"time"
)

// The methods that deal with the messages which a node keeps. Those that delete any need a publisher.
const (
	MethodMessages = "messages" // nothing; streams []Message
	MethodRetry    = "retry"    // nothing; gives Retried
	MethodDrop     = "drop"     // a Drop, signed; gives how many went, as an int
	MethodStranded = "stranded" // a node's id, or one of Status.UnknownReceivers; gives Stranded
	MethodDiscard  = "discard"  // a Discard, signed
)

// Message is one that is held, queued or dead.
type Message struct {
	State   string `json:"state" msgpack:"State"`
	Export  string `json:"export" msgpack:"Export"`
	Method  string `json:"method" msgpack:"Method"`
	From    string `json:"from" msgpack:"From"`
	To      string `json:"to" msgpack:"To"`
	Version string `json:"version" msgpack:"Version"`
	Durable bool   `json:"durable" msgpack:"Durable"`
	// Args is left out if Size, its bytes as they are sent, is over MaxListedArgs.
	Args   json.RawMessage `json:"args,omitempty" msgpack:"Args"`
	Size   int             `json:"size" msgpack:"Size"`
	Reason string          `json:"reason" msgpack:"Reason"`
	// Kind and Time say how and when a dead letter failed.
	Kind string    `json:"kind,omitempty" msgpack:"Kind"`
	Time time.Time `json:"time,omitzero" msgpack:"Time"`
}

// MaxListedArgs keeps a Message within one frame.
const MaxListedArgs = 1 << 20

// Retried counts the dead letters that were sent again, and those of them that failed at once.
type Retried struct {
	Retried int `json:"retried" msgpack:"Retried"`
	Failed  int `json:"failed" msgpack:"Failed"`
}

// Drop has a node delete its dead letters, or instead the messages that it holds for a newer version.
type Drop struct {
	Request `msgpack:",inline"`
	Held    bool `msgpack:"Held"`
}

// Stranded counts a node's durable messages for one that is to be forgotten.
type Stranded struct {
	Count int `msgpack:"Count"`
	// Replaced says that another node of that name will get them.
	Replaced bool `msgpack:"Replaced"`
}

// Discard has a node delete the messages that Stranded counts.
type Discard struct {
	Request  `msgpack:",inline"`
	Receiver string `msgpack:"Receiver"`
}
