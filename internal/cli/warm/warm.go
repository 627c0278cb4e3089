// Package warm has another core build the tables of Ed25519 while the command's packages are
// initialised. Nearly every command needs them next. Import it for that effect.
package warm

import (
	"crypto/ed25519"

	"github.com/luat-go/luat-go/internal/stack"
)

func init() {
	stack.Reserve() // this goroutine goes on to run main
	go func() {
		key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
		ed25519.Verify(ed25519.PublicKey(key[ed25519.SeedSize:]), nil, make([]byte, ed25519.SignatureSize))
	}()
}
