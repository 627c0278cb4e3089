package actor

// Payload holds the arguments of a message within one process, in a form that its handler knows. That saves encoding them.
type Payload interface {
	// Pack encodes the arguments, for a mirror, a checkpoint or another node. It must not call the System.
	Pack() (Values, error)
	// Size is about what they take in memory.
	Size() int
}

// Payload returns what the message was sent with, or nil. If packed is set, Args has taken the place of its arguments.
func (m *Message) Payload() (payload Payload, packed bool) { return m.payload, m.via != nil }

// SendPayload is Send for arguments whose Pack cannot fail.
func (a *Actor) SendPayload(to Ref, method string, args Payload) error {
	if a.batcher.add(&to, method, args) {
		return nil
	}
	e := newEnvelope(&to, method, Values{}, nil)
	e.payload = args
	return a.send(e, &to, nil)
}

// CallPayload is Call for arguments whose Pack cannot fail. If the turn is going to await the
// future next, say so with awaitsNext: an idle actor may then answer on this goroutine, while other turns run.
func (a *Actor) CallPayload(to Ref, method string, args Payload, awaitsNext bool) (*Future, error) {
	f := &Future{lock: a.lock}
	e := newEnvelope(&to, method, Values{}, f)
	e.payload = args
	a.lock.Lock()
	defer a.lock.Unlock()
	a.stamp(e, &to)
	if awaitsNext && a.callInline(e) {
		return f, nil
	}
	return f, a.post(e, &to, nil)
}

// arguments returns e's in their encoded form.
func (e *envelope) arguments() Values {
	if e.payload == nil {
		return e.Args
	}
	packed, _ := e.payload.Pack() // only a Request's can fail, and that is neither saved nor sent
	return packed
}
