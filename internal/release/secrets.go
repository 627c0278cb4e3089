package release

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"regexp"
	"sync"
)

// secret is a literal start, which keeps the search fast, and a pattern that is compiled only once that start is seen.
type secret struct {
	what    string
	start   []byte
	pattern func() *regexp.Regexp
}

func newSecret(what, start, rest string) secret {
	return secret{what, []byte(start), sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(regexp.QuoteMeta(start) + rest) })}
}

// Each needs the secret itself, and not only its label.
var secrets = []secret{
	newSecret("a token", "luat-a", `[e-h](?:[a-z2-7](?:\\?[\r\n]\s*)?){200}`),
	newSecret("a token", "LUAT-A", `[E-H](?:[A-Z2-7](?:\\?[\r\n]\s*)?){200}`),
	newSecret("a private key", "luat-go ", `(?:owner|node)\.key \d+ :[0-9a-f]{64}`),
	// PEM, with or without headers, also as a string in JSON or Lua; and a NATS credentials file.
	newSecret("a private key", "-----BEGIN ", `[A-Z0-9 ]*(?:PRIVATE KEY(?: BLOCK)?|NKEY SEED)-----(?:[\s"'.,+]|\\[rn]|[\w-]+: .*)*[\w+/]{40}`),
	newSecret("a private key", "Private-Lines: ", `\d+\s+[\w+/]{40}`), // PuTTY
	newSecret("a private key", "AGE-SECRET-KEY-1", `[0-9A-Z]{58}`),
}

// secretSpan is more than the text that any pattern needs.
const secretSpan = 4 << 10

// secretScanner is given a file's bytes, and fails at a token or a private key. Every member can read a release.
type secretScanner struct {
	path   string
	begun  bool
	utf16  bool
	window []byte // the end of what came before, and the latest write
}

func (s *secretScanner) Write(data []byte) (int, error) {
	text := data
	if !s.begun {
		if isDERKey(data) {
			return 0, s.refuse("a private key")
		}
		s.begun, s.utf16 = true, bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff"))
	}
	if s.utf16 {
		text = bytes.ReplaceAll(data, []byte{0}, nil)
	}
	s.window = append(s.window[:copy(s.window, lastN(s.window, secretSpan))], text...)
	for _, secret := range secrets {
		if bytes.Contains(s.window, secret.start) && secret.pattern().Match(s.window) {
			return 0, s.refuse(secret.what)
		}
	}
	return len(data), nil
}

func (s *secretScanner) refuse(what string) error {
	return fmt.Errorf("%s holds %s, and every member of the fleet can read a release; keep it outside the app's folder, "+
		"and if a node needs it, put it on that machine and give its path with --set", s.path, what)
}

func isDERKey(data []byte) bool {
	const sequence = 0x30 // with which each of these begins
	if len(data) == 0 || data[0] != sequence {
		return false
	}
	_, notPKCS8 := x509.ParsePKCS8PrivateKey(data)
	_, notRSA := x509.ParsePKCS1PrivateKey(data)
	_, notEC := x509.ParseECPrivateKey(data)
	return notPKCS8 == nil || notRSA == nil || notEC == nil
}
