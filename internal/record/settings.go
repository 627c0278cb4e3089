package record

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"

	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

// MaxValue is the most bytes of a setting or a secret.
const MaxValue = 64 << 10

// setting is the value of a record of the kind Setting. A secret has Sealed in place of Text.
type setting struct {
	Text   string `msgpack:"Text"`
	Sealed []byte `msgpack:"Sealed"`
}

// PlainSetting returns the change that sets name for the app, or if node is not empty, for that node.
func PlainSetting(app, node, name, text string) Change {
	return Change{Key: Key{Kind: Setting, App: app, Node: node, Name: name}, Value: wire.Marshal(setting{Text: text})}
}

// SecretSetting is PlainSetting with a value that only that node can read.
func SecretSetting(fleet trust.Fleet, app, node string, nodeKey ed25519.PublicKey, name, text string) (Change, error) {
	key := Key{Kind: Setting, App: app, Node: node, Name: name}
	sealed, err := fleet.Seal(node, nodeKey, key.sealPurpose(), []byte(text))
	return Change{Key: key, Value: wire.Marshal(setting{Sealed: sealed})}, err
}

func (k Key) sealPurpose() string {
	return string(wire.AppendBytes(wire.AppendBytes(nil, k.App), k.Name))
}

func (r *Record) setting() setting {
	value, _ := wire.Unmarshal[setting](r.Value) // only a publisher can sign a malformed one, which is then empty
	return value
}

// Text returns the value of a setting, unless it is a secret.
func (r *Record) Text() (text string, secret bool) {
	value := r.setting()
	return value.Text, len(value.Sealed) > 0
}

// Settings returns what a node's app gets. The app's settings are the weakest, then come those that
// the node was started with, and then its own. The error tells of secrets that it cannot decrypt.
func (s *Set) Settings(app string, nodeKey ed25519.PrivateKey, started map[string]string) (plain, secrets map[string]string, err error) {
	node, records := trust.NodeID(nodeKey.Public().(ed25519.PublicKey)), s.List(Setting, app)
	plain, secrets = map[string]string{}, map[string]string{}
	for _, r := range records {
		if r.Node == "" {
			plain[r.Name] = r.setting().Text
		}
	}
	maps.Copy(plain, started)
	for _, r := range records {
		if r.Node != node {
			continue
		}
		value := r.setting()
		if len(value.Sealed) == 0 {
			plain[r.Name] = value.Text
			continue
		}
		delete(plain, r.Name)
		if text, failure := s.fleet.Unseal(nodeKey, r.sealPurpose(), value.Sealed); failure == nil {
			secrets[r.Name] = string(text)
		} else {
			err = errors.Join(err, fmt.Errorf("the secret %q: %w", r.Name, failure))
		}
	}
	return plain, secrets, err
}
