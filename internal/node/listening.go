package node

import "context"

type listeningKey struct{}

// OnListening returns a context with which luart.Start calls hook once its node listens, and before the app starts.
// The hook's probe returns when the node has answered a request for its status.
func OnListening(ctx context.Context, hook func(probe func())) context.Context {
	return context.WithValue(ctx, listeningKey{}, hook)
}

// Listening calls the context's hook, if it has one.
func Listening(ctx context.Context, probe func()) {
	if hook, ok := ctx.Value(listeningKey{}).(func(func())); ok {
		hook(probe)
	}
}
