// Package actor runs ambient actors: mailboxes, far references, futures and
// mirrors, for programs whose nodes come, go and change version while they talk.
//
// A [System] is one node. It knows no sockets: it hands frames to [Config.Send],
// takes them from [System.Receive], and hears of other nodes from [System.Meet].
// Between two actors, messages arrive once and in order, even if frames do not.
//
// An [Actor] runs one turn at a time. Others get a turn only while the running
// one waits. Call an actor's methods from its own turns, unless a method says
// otherwise; [Actor.Run] gives any goroutine such a turn.
//
// The actors of one version live from [System.Begin] to [System.End]. Messages
// outlive them, so a swap is Pause, End, Begin and Resume.
package actor

// A message passes these parts, each in a file of its name:
//
//	sender's mirrors → outbox → sessions, if it is for another node → inbox and
//	version mirror → mailbox → scheduler → receiver's mirrors → handler → outcomes → dead letters
//
// The exported methods take the lock and call the parts. A part's methods need the
// lock held, unless they say otherwise, and no part knows the System.
