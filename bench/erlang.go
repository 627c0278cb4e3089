package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// The suite is the one that Go picks where the processor has AES instructions.
const tlsOptions = `[{certfile, %q}, {keyfile, %q}, {cacertfile, %q}, {verify, verify_peer}, {nodelay, true},
  {versions, ['tlsv1.3']}, {ciphers, [#{key_exchange => any, cipher => aes_128_gcm, mac => aead, prf => sha256}]}`

const (
	// A star around the publisher needs no full mesh, and a larger buffer lets one-way messages stream.
	erlangFlags = "-noshell -proto_dist inet_tls -start_epmd false -epmd_module no_epmd -connect_all false " +
		"-kernel inet_dist_use_interface {127,0,0,1} +zdbbl 32768"
	// Schedulers that spin for work answer sooner, but starve their neighbours once nodes outnumber cores.
	noSpinning = "+sbwt none +sbwtdcpu none +sbwtdio none"
)

func erlangVersion(ctx context.Context) (string, error) {
	return output(command(ctx, "erl", "-noshell", "-eval", `
		case {code:which(ssl), code:which(compile)} of
		{Ssl, Compile} when is_list(Ssl), is_list(Compile) ->
			io:format("OTP ~s (erts ~s, ~s)", [erlang:system_info(I) || I <- [otp_release, version, emu_flavor]]), halt();
		_ -> halt(1)
		end.`))
}

// prepareErlang compiles the modules into dir, and makes the certificates and the cookie there.
func prepareErlang(ctx context.Context, dir string) error {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	files, err := certificates()
	if err != nil {
		return err
	}
	shared := fmt.Sprintf(tlsOptions, filepath.Join(dir, "node.pem"), filepath.Join(dir, "key.pem"), filepath.Join(dir, "ca.pem"))
	files["tls.conf"] = fmt.Appendf(nil, "[{server, %s, {fail_if_no_peer_cert, true}]},\n {client, %s]}].\n", shared, shared)
	files[".erlang.cookie"] = []byte(rand.Text())
	modules := []string{"driver.erl", "server.erl", "no_epmd.erl"}
	for _, module := range modules {
		files[module] = source("erlang/" + module)
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			return err
		}
	}
	compile := command(ctx, "erlc", modules...)
	compile.Dir = dir
	_, err = output(compile)
	return err
}

// certificates returns the PEM files of an authority, and of the certificate and key that all nodes use.
func certificates() (map[string][]byte, error) {
	authorityKey, err1 := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	nodeKey, err2 := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	from, until := time.Now().Add(-24*time.Hour), time.Now().Add(24*time.Hour)
	authority := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "bench"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	node := &x509.Certificate{
		SerialNumber: big.NewInt(2), Subject: pkix.Name{CommonName: "localhost"}, NotBefore: from, NotAfter: until,
		DNSNames: []string{"localhost"}, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	authorityDER, err1 := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)
	nodeDER, err2 := x509.CreateCertificate(rand.Reader, node, authority, nodeKey.Public(), authorityKey)
	keyDER, err3 := x509.MarshalECPrivateKey(nodeKey)
	return map[string][]byte{
		"ca.pem":   pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: authorityDER}),
		"node.pem": pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: nodeDER}),
		"key.pem":  pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: keyDER}),
	}, errors.Join(err1, err2, err3)
}

// startErlang starts a node, whose name is an atom in Erlang's syntax.
func (t *trial) startErlang(flags string) (*process, error) {
	port, err := t.freePort()
	if err != nil {
		return nil, err
	}
	name := fmt.Sprintf("n%d@localhost", port)
	argv := append(strings.Fields("erl "+erlangFlags+" "+flags),
		"-sname", name, "-pa", t.erlang, "-ssl_dist_optfile", filepath.Join(t.erlang, "tls.conf"), "-s", "driver", "main")
	// The cookie is read from HOME.
	return t.spawn(name, []string{"HOME=" + t.erlang, "ERL_CRASH_DUMP_SECONDS=0"}, argv...)
}

// ask runs a function of driver.erl on an Erlang node. args are in Erlang's syntax.
func (p *process) ask(function string, args ...string) (float64, error) {
	if _, err := fmt.Fprintf(p.stdin, "{%s, [%s]}.\n", function, strings.Join(args, ", ")); err != nil {
		return 0, p.failure("takes no input")
	}
	line, err := p.await(func(line string) bool { return strings.HasPrefix(line, "= ") || strings.HasPrefix(line, "! ") })
	if err != nil {
		return 0, err
	}
	if line[0] == '!' {
		return 0, fmt.Errorf("driver:%s failed in Erlang: %s", function, line[2:])
	}
	return strconv.ParseFloat(line[2:], 64)
}

// cluster is an Erlang node that is connected to each of some others.
type cluster struct {
	hub   *process
	nodes []*process
	file  string
	saves int
}

func (t *trial) startCluster(size int, flags string) (*cluster, error) {
	var all []*process
	for range size + 1 {
		node, err := t.startErlang(flags)
		if err != nil {
			return nil, err
		}
		all = append(all, node)
	}
	for _, node := range all {
		if err := node.awaitReady(); err != nil {
			return nil, err
		}
	}
	c := &cluster{hub: all[0], nodes: all[1:], file: filepath.Join(t.dir, "server.erl")}
	_, err := c.hub.ask("connect", erlangNames(c.nodes...))
	return c, err
}

func erlangNames(nodes ...*process) string {
	var names []string
	for _, node := range nodes {
		names = append(names, node.name)
	}
	return "[" + strings.Join(names, ",") + "]"
}

// save writes the server's source with the next version, and returns that as an Erlang string.
func (c *cluster) save() (string, error) {
	c.saves++
	version := strconv.Quote(versionAfter(c.saves))
	return version, os.WriteFile(c.file, source("erlang/server.erl", strconv.Quote(versionAfter(0)), version), 0o600)
}
