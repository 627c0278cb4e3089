package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/luat-go/luat-go/internal/sim/rig"
)

// wsPackage is the WebSocket server that Node.js programs use, Node-RED among them.
const wsPackage = "ws@8.23.4"

// prepareNodeJS puts the program and its package in dir, and returns the versions.
func prepareNodeJS(dir string) (string, error) {
	version, err := exec.Command("node", "--version").Output()
	if err != nil {
		return "", err
	}
	if text, err := exec.Command("npm", "install", "--silent", "--ignore-scripts", "--prefix", dir, wsPackage).CombinedOutput(); err != nil {
		return "", fmt.Errorf("npm install: %w: %s", err, text)
	}
	return strings.TrimSpace(string(version)) + " with " + wsPackage, os.WriteFile(filepath.Join(dir, "servers.js"), source("nodejs/servers.js"), 0o600)
}

// server is a process with the three servers of servers.lua or servers.js.
type server struct {
	*rig.Process
	tcp, web string
}

// startServers returns ours, and Node.js's unless that side is left out.
func (t *trial) startServers() (ours, nodeJS *server) {
	m := t.rig.Machine("n1")
	ours = t.awaitServer(m.Run(m.Write("app.lua", string(source("lua/servers.lua")))).Process)
	if t.nodeJS != "" {
		nodeJS = t.awaitServer(rig.Start(t, "node", exec.Command("node", filepath.Join(t.nodeJS, "servers.js"))))
	}
	return ours, nodeJS
}

func (t *trial) awaitServer(p *rig.Process) *server {
	var tcp, web int
	_, err := fmt.Sscanf(p.NextLine("ports"), "ports %d %d", &tcp, &web)
	rig.Must(t, err)
	return &server{p, fmt.Sprint("127.0.0.1:", tcp), fmt.Sprint("127.0.0.1:", web)}
}

// besideNodeJS samples both servers in turn. nodeJS may be nil.
func (t *trial) besideNodeJS(r row, ours, nodeJS *server, measure func(*server) sampler) {
	var theirs sampler
	if nodeJS != nil {
		theirs = measure(nodeJS)
	}
	r.Ours.Samples, r.NodeJS.Samples = alternate(t.rounds, func() { t.sleep(t.gap) }, measure(ours), theirs)
	t.rows = append(t.rows, r)
}
