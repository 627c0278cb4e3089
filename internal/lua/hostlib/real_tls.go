package hostlib

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/clock"
)

const (
	maxPEM = 4 << 20
	// maxClients bounds the HTTP clients for different tls options, each of which has its own idle connections.
	maxClients = 16
)

// load returns t with the text of each file that it names.
func (t TLS) load() (_ TLS, err error) {
	for name, value := range map[string]*string{"ca": &t.CA, "cert": &t.Cert, "key": &t.Key} {
		if *value == "" || strings.Contains(*value, "-----BEGIN") {
			continue
		}
		path := *value
		if *value, err = readPEM(path); err == nil {
			continue
		}
		if failed, ok := errors.AsType[*fs.PathError](err); ok && name == "key" {
			err = failed.Err // what is not a path may be the key, and errors reach the log
		}
		return t, fmt.Errorf("tls.%s is not PEM text, nor a file of it: %w", name, err)
	}
	return t, nil
}

func readPEM(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, maxPEM))
	if err == nil && !strings.Contains(string(text), "-----BEGIN") {
		err = fmt.Errorf("%s has no -----BEGIN line; convert it with openssl", path)
	}
	return strings.TrimPrefix(string(text), "\ufeff"), err
}

// config needs a t that is loaded.
func (t TLS) config() (*tls.Config, error) {
	config := &tls.Config{ServerName: t.Name}
	if t.CA != "" {
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM([]byte(t.CA)) {
			return nil, errors.New("tls.ca holds no certificate")
		}
	}
	if t.Cert != "" {
		pair, err := tls.X509KeyPair([]byte(t.Cert), []byte(cmp.Or(t.Key, t.Cert)))
		if err != nil {
			return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// explainTLS adds what to do about a certificate that was refused.
func explainTLS(err error) error {
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return explainDates(invalid.Cert, clock.System{}.Now())
	}
	if unknown, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return fmt.Errorf("%w; give the certificate of the server, or of its authority, as tls = {ca = ...}", unknown)
	}
	if other, ok := errors.AsType[x509.HostnameError](err); ok {
		return fmt.Errorf("%w; give a name that it has as tls = {name = ...}", other)
	}
	return err
}

// clients are the HTTP clients of the real machine, by their loaded tls option.
type clients struct {
	mu  sync.Mutex
	all map[TLS]*client
}

func (c *clients) get(option TLS) (*client, error) {
	option.On = true
	option, err := option.load()
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if found := c.all[option]; found != nil {
		return found, nil
	}
	config, err := option.config()
	if err != nil {
		return nil, err
	}
	for key, other := range c.all {
		if len(c.all) >= maxClients {
			other.CloseIdleConnections()
			delete(c.all, key)
		}
	}
	made := newClient()
	made.Transport.(*http.Transport).TLSClientConfig = config
	c.all[option] = made
	return made, nil
}

func (c *clients) closeIdle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, client := range c.all {
		client.CloseIdleConnections()
	}
}
