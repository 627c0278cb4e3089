package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// The suite is the one that Go picks where the processor has AES instructions.
const tlsOptions = `[{certfile, %q}, {keyfile, %q}, {cacertfile, %q}, {verify, verify_peer}, {nodelay, true},
  {versions, ['tlsv1.3']}, {ciphers, [#{key_exchange => any, cipher => aes_128_gcm, mac => aead, prf => sha256}]}`

const (
	// A star around the publisher needs no full mesh, and a larger buffer lets one-way messages stream.
	erlangFlags = "-noshell -proto_dist inet_tls -start_epmd false -epmd_module no_epmd -connect_all false +zdbbl 32768"
	// Schedulers that spin for work answer sooner, but take CPU from the others once nodes outnumber cores.
	noSpinning = "+sbwt none +sbwtdcpu none +sbwtdio none"
	// answerMark begins the line on which the driver gives a number, or says what failed.
	answerMark = "answer: "
)

func erlangVersion() (string, error) {
	version, err := exec.Command("erl", "-noshell", "-eval", `
		case {code:which(ssl), code:which(compile)} of
		{Ssl, Compile} when is_list(Ssl), is_list(Compile) ->
			io:format("OTP ~s (erts ~s, ~s)", [erlang:system_info(I) || I <- [otp_release, version, emu_flavor]]), halt();
		_ -> halt(1)
		end.`).Output()
	return string(version), err
}

// prepareErlang compiles the modules into dir, and makes the certificates and the cookie there.
func prepareErlang(t rig.T, dir string) {
	files, err := certificates()
	rig.Must(t, errors.Join(err, os.Mkdir(dir, 0o700)))
	shared := fmt.Sprintf(tlsOptions, filepath.Join(dir, "node.pem"), filepath.Join(dir, "key.pem"), filepath.Join(dir, "ca.pem"))
	files["tls.conf"] = fmt.Appendf(nil, "[{server, %s, {fail_if_no_peer_cert, true}]},\n {client, %s]}].\n", shared, shared)
	files[".erlang.cookie"] = []byte(rand.Text())
	modules := []string{"driver.erl", "server.erl", "logged.erl", "no_epmd.erl"}
	for _, module := range modules {
		files[module] = source("erlang/" + module)
	}
	for name, data := range files {
		rig.Must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	compile := exec.Command("erlc", modules...)
	compile.Dir = dir
	rig.Output(t, compile)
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

// erlangNode is a running driver.erl.
type erlangNode struct {
	*rig.Process
	t     *trial
	name  string // an atom, in Erlang's syntax
	stdin io.WriteCloser
}

// lastPort stays below the range that the kernel gives to outgoing connections, which could take it first.
var lastPort = 15000 + os.Getpid()%15000

func (t *trial) freePort() int {
	for range 100 {
		lastPort++
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", lastPort)); err == nil && listener.Close() == nil {
			return lastPort
		}
	}
	t.Fatalf("found no free port on loopback")
	return 0
}

func (t *trial) startErlang(flags string) *erlangNode {
	return t.startErlangAt(exec.Command, "127.0.0.1", flags)
}

// startErlangAt starts a node that listens at ip, with a command of the host that has it.
func (t *trial) startErlangAt(command func(string, ...string) *exec.Cmd, ip, flags string) *erlangNode {
	name := fmt.Sprintf("n%d_%s@localhost", t.freePort(), strings.ReplaceAll(ip, ".", "_"))
	cmd := command("erl", append(strings.Fields(erlangFlags+" "+flags), "-kernel", "inet_dist_use_interface", "{"+strings.ReplaceAll(ip, ".", ",")+"}",
		"-sname", name, "-pa", t.erlang, "-ssl_dist_optfile", filepath.Join(t.erlang, "tls.conf"), "-s", "driver", "main")...)
	// The cookie is read from HOME.
	cmd.Dir, cmd.Env = t.TempDir(), append(os.Environ(), "HOME="+t.erlang, "ERL_CRASH_DUMP_SECONDS=0")
	stdin, err := cmd.StdinPipe()
	rig.Must(t, err)
	return &erlangNode{rig.Start(t, name, cmd), t, name, stdin}
}

// ask runs a function of driver.erl. args are in Erlang's syntax.
func (n *erlangNode) ask(function string, args ...string) float64 {
	_, err := fmt.Fprintf(n.stdin, "{%s, [%s]}.\n", function, strings.Join(args, ", "))
	rig.Must(n.t, err)
	answer := strings.TrimPrefix(n.NextLine(answerMark), answerMark)
	number, err := strconv.ParseFloat(answer, 64)
	if err != nil {
		n.t.Fatalf("driver:%s failed in Erlang: %s", function, answer)
	}
	return number
}

// cluster is an Erlang node that is connected to each of some others.
type cluster struct {
	t     *trial
	hub   *erlangNode
	nodes []*erlangNode
	file  string
	saves int
}

func (t *trial) startCluster(size int, flags string) *cluster {
	var all []*erlangNode
	for range size + 1 {
		all = append(all, t.startErlang(flags))
	}
	return t.connectCluster(all)
}

// connectCluster makes the first of all the hub.
func (t *trial) connectCluster(all []*erlangNode) *cluster {
	for _, node := range all {
		node.Expect("ready")
	}
	all[0].ask("connect", erlangNames(all[1:]...))
	return &cluster{t: t, hub: all[0], nodes: all[1:], file: filepath.Join(t.TempDir(), "server.erl")}
}

func erlangNames(nodes ...*erlangNode) string {
	var names []string
	for _, node := range nodes {
		names = append(names, node.name)
	}
	return "[" + strings.Join(names, ",") + "]"
}

// save writes the server's source with the next version, and returns that as an Erlang string.
func (c *cluster) save() string {
	c.saves++
	version := strconv.Quote(versionAfter(c.saves))
	rig.Must(c.t, os.WriteFile(c.file, source("erlang/server.erl", strconv.Quote(versionAfter(0)), version), 0o600))
	return version
}
