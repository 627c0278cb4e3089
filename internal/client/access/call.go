package access

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/nearest"
	"github.com/luat-go/luat-go/internal/net/mesh"
)

// Receivers picks the nodes for a call. Nodes are selectors.
type Receivers struct {
	Nodes []string
	All   bool
	App   string
}

// Request is a call that has been checked and encoded.
type Request struct {
	To             Receivers
	Export, Method string
	Args           actor.Values
}

// NewRequest checks a call to target, which is "export.method". It needs no network.
func NewRequest(to Receivers, target string, args []any) (Request, error) {
	export, method, err := SplitTarget(target)
	if err != nil {
		return Request{}, err
	}
	values, err := gomodule.Pack(args)
	if err != nil {
		return Request{}, fault.Inputf("%s: %w", target, err)
	}
	return Request{to, export, method, values}, nil
}

// SplitTarget takes "export.method" apart.
func SplitTarget(target string) (export, method string, err error) {
	dot := strings.LastIndex(target, ".")
	if dot <= 0 || dot == len(target)-1 {
		return "", "", fault.Inputf("%q does not name a method; write it like EXPORT.METHOD", target)
	}
	return target[:dot], target[dot+1:], nil
}

// Answer is one node's answer to a call. It has the fields of luart.Answer.
type Answer struct {
	ID, Node string
	Result   json.RawMessage
	Err      error
}

// CallEach sends an unversioned call, and returns an answer for each receiver, by name.
func (f *Fleet) CallEach(ctx context.Context, r Request) ([]Answer, error) {
	members, err := f.receivers(ctx, r.To, r.Export)
	if err != nil {
		return nil, err
	}
	answers := make([]Answer, len(members))
	var calls sync.WaitGroup
	for i, member := range members {
		calls.Go(func() {
			result, err := f.Call(ctx, member.ID, r.Export, r.Method, r.Args)
			answers[i] = Answer{member.ID, member.Name, result, err}
		})
	}
	calls.Wait()
	slices.SortStableFunc(answers, func(a, b Answer) int { return cmp.Compare(a.Node, b.Node) })
	return answers, nil
}

// CallRaw is CallEach for one receiver. If isString is set, the result is the bytes of a string, and not JSON.
func (f *Fleet) CallRaw(ctx context.Context, r Request) (answer Answer, isString bool, err error) {
	members, err := f.receivers(ctx, r.To, r.Export)
	if err != nil {
		return answer, false, err
	}
	answer.ID, answer.Node = members[0].ID, members[0].Name
	answer.Result, isString, answer.Err = f.Nodes.CallRaw(ctx, answer.ID, r.Export, r.Method, r.Args)
	return answer, isString, nil
}

func (f *Fleet) receivers(ctx context.Context, to Receivers, export string) ([]mesh.Member, error) {
	if len(to.Nodes) > 0 && !to.All {
		member, err := f.OneNode(to.Nodes...)
		return []mesh.Member{member}, err
	}
	members := client.Online(f.Members())
	if len(to.Nodes) > 0 {
		matches, err := f.Select(to.Nodes...)
		if err == nil {
			members, err = inReach(matches)
		}
		if err != nil {
			return nil, err
		}
	}
	ofAnotherApp := func(m mesh.Member) bool { return to.App != "" && m.App != to.App }
	lacksExport := func(m mesh.Member) bool { return ofAnotherApp(m) || !slices.Contains(m.Exports, export) }
	// Gossip about a new export takes a moment to arrive, so a node is asked before it is left out.
	if to.All || !slices.ContainsFunc(members, func(m mesh.Member) bool { return !lacksExport(m) }) {
		f.Refresh(ctx, members, lacksExport)
	}
	members = slices.DeleteFunc(members, ofAnotherApp)
	exporters := slices.DeleteFunc(slices.Clone(members), lacksExport)
	switch {
	case len(members) == 0:
		return nil, fault.Unreachablef("no node of the app %q is in reach", to.App)
	case len(exporters) == 0 && len(members) == 1:
		// The node may be starting. If not, its own error names the cause best.
		return members, nil
	case len(exporters) == 0:
		var exports []string
		for _, member := range members {
			exports = append(exports, member.Exports...)
		}
		slices.Sort(exports)
		return nil, &actor.Error{Kind: actor.NoReceiver, Message: fmt.Sprintf("no node in reach exports %q%s", export, nearest.Hint(export, slices.Compact(exports)))}
	case to.All:
		return exporters, nil
	}
	member, err := f.single(exporters, "export "+strconv.Quote(export), "--node NAME or --all")
	return []mesh.Member{member}, err
}
