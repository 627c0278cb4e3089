package spec

import (
	"bufio"
	"net"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/luat-go/luat-go/internal/sim/rig"
)

func TestTheShowExampleFiresACueFromItsDesk(t *testing.T) {
	t.Parallel()
	p, r := newPage(t), rig.New(t)
	player, err := net.ListenPacket("udp", "127.0.0.1:0")
	rig.Must(t, err)
	defer player.Close()
	projector, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	defer projector.Close()
	go func() {
		for conn, err := projector.Accept(); err == nil; conn, err = projector.Accept() {
			go func() {
				defer conn.Close()
				for commands := bufio.NewReader(conn); ; {
					if _, err := commands.ReadString('\r'); err != nil {
						return
					}
					_, _ = conn.Write([]byte("%1AVMT=OK\r"))
				}
			}()
		}
	}()
	r.RunFlags = []string{"--set", "http=127.0.0.1:0", "--set", "osc=" + player.LocalAddr().String(), "--set", "projector=" + projector.Addr().String()}
	f := startExample(r, "show/v1/app.lua", "booth", "stage-left", "stage-right")

	p.open(printedURL(f.nodes[1].Process))
	p.show(960, 620, "dark")
	p.awaitText("#standby", "Doors open")
	f.machines[0].Do("publish", exampleFile("show/v2/app.lua"), "--expect", "3")
	p.awaitText("#version", "1.1.0")
	// The example leaves out a cue that is over a second late, as one can be on a busy machine, so this presses GO until it has fired.
	rig.Await(t, "the cue to open the shutter", func() bool {
		p.do(chromedp.Evaluate[chromedp.Void](`{ document.querySelector("#cues li:nth-child(4) button")?.click(); document.querySelector("#go").click() }`))
		rig.Must(t, player.SetReadDeadline(time.Now().Add(2*time.Second)))
		datagram := make([]byte, 100)
		n, _, _ := player.ReadFrom(datagram)
		status, err := chromedp.Run(p.ctx, chromedp.Evaluate[string](`document.querySelector("#projector").textContent`))
		return err == nil && status == "shutter open" && string(datagram[:n]) == "/play\x00\x00\x00,s\x00\x00film\x00\x00\x00\x00"
	})
	p.awaitText("#standby", "Curtain call")
	p.screenshot("show", true)
}
