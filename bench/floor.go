package main

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/storage/durable"
)

// floorSize is about that of a signed release of the app that is updated.
const floorSize = 1500

var floorKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// floor does only what an update's guarantees need: one signature, and on each node
// a message each way, the signature's check and one synced page. It runs no Lua.
func (t *trial) floor(size int) sampler {
	files, err := certificates()
	rig.Must(t, err)
	self, err := os.Executable()
	rig.Must(t, err)
	trusted := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
	trusted.RootCAs.AppendCertsFromPEM(files["ca.pem"])
	var links []*tls.Conn
	for range size {
		dir := t.TempDir()
		rig.Must(t, os.WriteFile(filepath.Join(dir, "tls.pem"), append(files["node.pem"], files["key.pem"]...), 0o600))
		line := rig.Start(t, "floor", exec.Command(self, "-floor", dir)).NextLine("listening on ")
		link, err := tls.Dial("tcp", strings.TrimPrefix(strings.TrimSpace(line), "listening on "), trusted)
		rig.Must(t, err)
		t.Cleanup(func() { _ = link.Close() }) // its node has nothing to save
		links = append(links, link)
	}
	release := make([]byte, floorSize)
	return func() float64 {
		release[0]++
		return timed(func() {
			signed := append(ed25519.Sign(floorKey, release), release...)
			for _, link := range links {
				_, err := link.Write(signed)
				rig.Must(t, err)
			}
			for _, link := range links {
				_, err := io.ReadFull(link, signed[:1])
				rig.Must(t, err)
			}
		})
	}
}

// runFloorNode serves one publisher until it leaves.
func runFloorNode(dir string) error {
	certificate, err1 := tls.LoadX509KeyPair(filepath.Join(dir, "tls.pem"), filepath.Join(dir, "tls.pem"))
	file, err2 := os.Create(filepath.Join(dir, "log"))
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{certificate}})
	if err != nil {
		return err
	}
	fmt.Println("listening on", listener.Addr())
	link, err := listener.Accept()
	signed, public := make([]byte, ed25519.SignatureSize+floorSize), ed25519.PublicKey(floorKey[ed25519.SeedSize:])
	for err == nil {
		if _, err := io.ReadFull(link, signed); err != nil {
			return nil //nolint:nilerr // the publisher has left
		}
		if !ed25519.Verify(public, signed[ed25519.SignatureSize:], signed[:ed25519.SignatureSize]) {
			return errors.New("the signature is wrong")
		}
		_, unwritten := file.WriteAt(signed, 0)
		unsynced := durable.SyncData(file)
		_, unsent := link.Write(signed[:1])
		err = errors.Join(unwritten, unsynced, unsent)
	}
	return err
}
