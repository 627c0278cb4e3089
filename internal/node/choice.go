package node

import (
	"errors"
	"fmt"
	"strings"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
)

// awaitApp returns the name of the app to run once it is known, or "" if the node stops first.
func (n *Node) awaitApp(waiting func()) string {
	for first := true; ; first = false {
		app, reason := n.chooseApp()
		if app != "" {
			return app
		}
		if n.Status().Reason != reason {
			n.log.Info(reason)
			n.board.update(func(s *protocol.Status) { s.Reason = reason })
		}
		if waiting(); first {
			n.tasks.Go(n.explainSolitude)
		}
		select {
		case <-n.heard:
		case <-n.ctx.Done():
			return ""
		}
	}
}

func (n *Node) chooseApp() (app, reason string) {
	apps, wanted := n.catalog.Apps(), n.saved.wantedApp
	switch {
	case wanted != "" && (n.catalog.Release(wanted) != nil || n.saved.hasRun):
		return wanted, ""
	case wanted != "":
		return "", fmt.Sprintf("waiting for the app %q%s", wanted, nearest.Hint(wanted, apps))
	case len(apps) == 1:
		return apps[0], ""
	case len(apps) > 1:
		return "", fmt.Sprintf("the fleet has several apps; start this node with --app and one of %s", strings.Join(apps, ", "))
	}
	return "", protocol.ReasonNoApp
}

// explainSolitude says why a node that has nothing to run finds nobody to get it from.
func (n *Node) explainSolitude() {
	switch err := n.mesh.Settled(n.ctx); {
	case err == nil || n.ctx.Err() != nil:
	case errors.Is(err, mesh.ErrRevoked) && n.runner.Load() == nil:
		n.stop(fault.Inputf("%w; ask the fleet's owner for a new token", mesh.ErrRevoked))
	default:
		n.log.Warn("no other node is in reach yet; still looking", "error", err)
	}
}
