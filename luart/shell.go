package luart

import (
	"context"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/trust"
)

// Evaluation is the outcome of code that a Shell ran.
type Evaluation = luaapp.Evaluation

// Shell evaluates Lua in the app of one live node, which logs each use.
type Shell struct {
	fleet  *Fleet
	member mesh.Member
}

// Shell returns the shell of a node, by name or id. Empty means the only node in reach, or else this home's.
// Only a publisher may have one.
func (f *Fleet) Shell(node string) (*Shell, error) {
	if f.home.Membership().Grant.Role != trust.Publisher {
		return nil, fault.Input(trust.ErrNotPublisher)
	}
	if node != "" {
		member, err := f.reachable(node)
		if err != nil {
			return nil, err
		}
		return &Shell{f, member}, nil
	}
	members, err := f.single(client.Online(f.console.Members()), "are in reach", "--node NAME")
	if err != nil {
		return nil, err
	}
	return &Shell{f, members[0]}, nil
}

// Node returns the name of the shell's node.
func (s *Shell) Node() string { return s.member.Name }

// Eval runs an expression or statements, with self and luat in scope. An error in the code is in
// the Evaluation. The globals that it sets last as long as the version, and the app does not see them.
func (s *Shell) Eval(ctx context.Context, code string) (Evaluation, error) {
	return s.fleet.console.Eval(ctx, s.member.ID, code)
}
