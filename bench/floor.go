package main

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
	"github.com/luat-go/luat-go/internal/storage/durable"
)

const (
	// floorSize is about that of a signed release of the app that is updated, and callSize that of a call or its reply.
	floorSize, callSize = 1500, 64
	// The first byte of a link says what it is for.
	forUpdates, forCalls = 'u', 'c'
)

var floorKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

// floorLinks starts nodes of the floor, and returns a link to each.
func (t *trial) floorLinks(size int, purpose byte) (links []*tls.Conn) {
	files, err := certificates()
	rig.Must(t, err)
	self, err := os.Executable()
	rig.Must(t, err)
	trusted := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "localhost"}
	trusted.RootCAs.AppendCertsFromPEM(files["ca.pem"])
	for range size {
		dir := t.TempDir()
		rig.Must(t, os.WriteFile(filepath.Join(dir, "tls.pem"), append(files["node.pem"], files["key.pem"]...), 0o600))
		line := rig.Start(t, "floor", exec.Command(self, "-floor", dir)).NextLine("listening on ")
		link, err := tls.Dial("tcp", strings.TrimPrefix(strings.TrimSpace(line), "listening on "), trusted)
		rig.Must(t, err)
		t.Cleanup(func() { _ = link.Close() }) // its node has nothing to save
		_, err = link.Write([]byte{purpose})
		rig.Must(t, err)
		links = append(links, link)
	}
	return links
}

// updateFloor does only what an update's guarantees need: one signature, and on each node
// a message each way, the signature's check and one synced page. It runs no Lua.
func (t *trial) updateFloor(size int) sampler {
	links, release := t.floorLinks(size, forUpdates), make([]byte, floorSize)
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

// callFloor does only what a remote call needs: a TLS record each way, which at each end passes from a link's goroutine to an actor's.
func (t *trial) callFloor(count int) sampler {
	link := t.floorLinks(1, forCalls)[0]
	replies, call := receiveCalls(link), make([]byte, callSize)
	return func() float64 {
		return timed(func() {
			for range count {
				if _, err := link.Write(call); err != nil || !<-replies {
					t.Fatalf("the floor's node has gone: %v", err)
				}
			}
		}) / float64(count)
	}
}

// receiveCalls gives true for each call or reply, until the link ends.
func receiveCalls(link net.Conn) <-chan bool {
	received := make(chan bool, 1)
	go func() {
		defer close(received)
		for frame := make([]byte, callSize); ; received <- true {
			if _, err := io.ReadFull(link, frame); err != nil {
				return
			}
		}
	}()
	return received
}

// runFloorNode serves one link until it ends.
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
	if err != nil {
		return err
	}
	var purpose [1]byte
	if _, err := io.ReadFull(link, purpose[:]); err != nil {
		return err
	}
	if purpose[0] == forCalls {
		return serveCalls(link)
	}
	return serveUpdates(link, file)
}

func serveCalls(link net.Conn) error {
	reply := make([]byte, callSize)
	for range receiveCalls(link) {
		if _, err := link.Write(reply); err != nil {
			return err
		}
	}
	return nil
}

func serveUpdates(link net.Conn, file *os.File) (err error) {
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
