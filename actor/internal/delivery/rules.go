package delivery

// These three rules give the guarantees across a crash: a durable message changes
// the receiver's state exactly once, and an ordinary one runs at most once.

// mayLeave holds a durable message back until its sender's checkpoint covers it.
// Otherwise a sender that crashed could make the same message again.
func mayLeave[T any](item *Item[T], senderSaved uint64) bool {
	return !item.Durable || item.Seq <= senderSaved
}

// mayForget keeps a durable message that has arrived until its receiver's checkpoint covers it.
func mayForget[T any](item *Item[T], receiverSaved uint64) bool {
	return item.Seq <= receiverSaved
}

// mayResendAfterCrash never repeats an ordinary message that may have run before its receiver crashed.
func mayResendAfterCrash[T any](item *Item[T]) bool {
	return item.Durable || !item.Sent
}
