package relay

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
)

// servers is a parsed relay URL: one or more NATS URLs with commas between
// them. Any of them may carry the settings, which hold for all.
type servers struct {
	private  []string // with user and password, or token
	public   []string
	settings url.Values
}

// These errors never repeat the URL, which may hold a password.
var errBadURL = errors.New(`the relay's address is not valid; write it like "nats://user:password@host:4222", ` +
	"with a comma between servers and special characters of a password as %XX")

func parse(text string) (servers, error) {
	parsed, bareScheme := servers{settings: url.Values{}}, "nats"
	for part := range strings.SplitSeq(text, ",") {
		part = strings.TrimSpace(part)
		if len(parsed.public) > 0 && !strings.ContainsAny(part, "/@") {
			part = bareScheme + "://" + part
		}
		u, err := url.Parse(part)
		if err != nil || u.Hostname() == "" || u.Fragment != "" || strings.Contains(u.Path+u.RawQuery, "@") && u.User == nil ||
			!slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			return servers{}, errBadURL
		}
		settings, err := url.ParseQuery(u.RawQuery)
		if err != nil {
			return servers{}, errBadURL
		}
		maps.Copy(parsed.settings, settings)
		u.RawQuery = ""
		parsed.private = append(parsed.private, u.String())
		public := u.Scheme + "://" + u.Host
		if u.Scheme == "ws" || u.Scheme == "wss" {
			// A proxy finds the server by the path. A cluster is all WebSocket or not at all.
			public, bareScheme = public+u.EscapedPath(), u.Scheme
		}
		parsed.public = append(parsed.public, public)
	}
	for name := range parsed.settings {
		if !slices.Contains([]string{"creds", "nkey", "tlsca", "tlscert", "tlskey"}, name) {
			return servers{}, errors.New("the relay's address has an unknown setting; there are creds, nkey, tlsca, tlscert and tlskey")
		}
	}
	return parsed, nil
}

// Public checks a relay's URL, and returns it without credentials and settings.
func Public(text string) (string, error) {
	parsed, err := parse(text)
	return strings.Join(parsed.public, ","), err
}

// Anchored returns a relay's URL with the paths of its files made absolute, for use from another folder.
func Anchored(text string) (string, error) {
	parsed, err := parse(text)
	if err != nil || len(parsed.settings) == 0 {
		return text, err
	}
	for name := range parsed.settings {
		if path := parsed.settings.Get(name); path != "" {
			if path, err = filepath.Abs(path); err != nil {
				return "", err
			}
			parsed.settings.Set(name, path)
		}
	}
	return strings.Join(parsed.private, ",") + "?" + strings.ReplaceAll(parsed.settings.Encode(), "%2F", "/"), nil
}

// options reads the files that the settings name.
func (s servers) options() ([]nats.Option, error) {
	var options []nats.Option
	if path := s.settings.Get("creds"); path != "" {
		if _, err := os.Stat(path); err != nil {
			return nil, fmt.Errorf("cannot read the creds file: %w", err)
		}
		options = append(options, nats.UserCredentials(path))
	}
	if path := s.settings.Get("nkey"); path != "" {
		option, err := nats.NkeyOptionFromSeed(path)
		if err != nil {
			return nil, fmt.Errorf("cannot use the nkey file: %w", err)
		}
		options = append(options, option)
	}
	if path := s.settings.Get("tlsca"); path != "" {
		options = append(options, nats.RootCAs(path))
	}
	if path := s.settings.Get("tlscert"); path != "" {
		options = append(options, nats.ClientCert(path, s.settings.Get("tlskey")))
	}
	return options, nil
}

// WantsCredential reports whether an error from Err is about a missing or wrong credential.
func WantsCredential(err error) bool {
	text := strings.ToLower(err.Error())
	return slices.ContainsFunc([]string{"authoriz", "authentic", "nkey", "cred", "jwt"}, func(word string) bool { return strings.Contains(text, word) })
}

// Advice says what to do about an error from Err.
func Advice(err error) string {
	switch text := strings.ToLower(err.Error()); {
	case strings.Contains(text, "permissions violation"):
		return `let this NATS user publish and subscribe to "luat.>"`
	case strings.Contains(text, "frame too large"):
		return "over WebSocket, leave the server's max_payload at its default of 1 MB or above"
	case WantsCredential(err):
		return "check the credential: --relay nats://USER:PASSWORD@HOST, nats://TOKEN@HOST or nats://HOST?creds=FILE"
	case strings.Contains(text, "tls"), strings.Contains(text, "x509"), strings.Contains(text, "certificate"),
		strings.Contains(text, "secure connection"), errors.Is(err, os.ErrNotExist):
		return "check the server's TLS: --relay tls://HOST?tlsca=FILE trusts a private authority"
	}
	return "check the relay's address and port, and that nats-server runs there"
}
