package main

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/cli/console"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
)

// inviteInfo is one line of `invite --list`. It holds no token.
type inviteInfo struct {
	Name    string `json:"name"`
	Role    string `json:"role"`
	Revoked bool   `json:"revoked"`
	// Nodes is nil if no node is in reach to tell.
	Nodes []invitedNode `json:"nodes,omitzero"`
}

type invitedNode struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Online bool   `json:"online"`
}

func listInvites(c *invocation) error {
	if c.NArg() > 0 || c.Bool("publisher") {
		return fault.Inputf("--list makes no invite, so it takes neither NAME nor --publisher")
	}
	fleet, err := fleetOptions(c).Open()
	if err != nil {
		return err
	}
	grants, err := fleet.Grants()
	if err != nil {
		return access.HomeError(err)
	}
	var members []mesh.Member
	err = withFleet(c, func(_ *invocation, fleet *access.Fleet) error {
		members = fleet.Members()
		return nil
	})
	if err != nil && !errors.Is(err, fault.ErrUnreachable) || c.Context.Err() != nil {
		return cmp.Or(c.Context.Err(), err)
	}
	revocations, err := fleet.Revocations()
	if err != nil {
		return access.HomeError(err)
	}
	slices.SortStableFunc(members, func(a, b mesh.Member) int { return compareNames(a.Name, b.Name) })
	invites := make([]inviteInfo, len(grants))
	for i, grant := range grants {
		invites[i] = inviteInfo{grant.Name, grant.Role.String(), revocations.Has(grant.ID), invitedNodes(members, grant.ID)}
	}
	slices.SortStableFunc(invites, func(a, b inviteInfo) int { return compareNames(a.Name, b.Name) })
	switch {
	case c.Bool("json"):
		return printJSON(c, map[string][]inviteInfo{"invites": invites})
	case len(invites) == 0:
		note(c, "There is no invite yet; `luat-go invite NAME` makes one.")
		return nil
	case len(members) == 0:
		note(c, "No node is in reach, so the invites' nodes are not known.")
	}
	stdout(c).Print(inviteRows(invites)...)
	return nil
}

func invitedNodes(members []mesh.Member, grant string) []invitedNode {
	if len(members) == 0 {
		return nil
	}
	nodes := []invitedNode{}
	for _, member := range members {
		if member.Grant == grant {
			nodes = append(nodes, invitedNode{member.ID, member.Name, member.Online})
		}
	}
	return nodes
}

func inviteRows(invites []inviteInfo) []console.Row {
	var all []invitedNode
	for _, invite := range invites {
		all = append(all, invite.Nodes...)
	}
	label := labeller(all, func(n invitedNode) (id, name string) { return n.ID, n.Name })
	rows := make([]console.Row, len(invites))
	for i, invite := range invites {
		var state console.Span
		if invite.Revoked {
			state = console.Span{Style: console.Red, Text: "revoked"}
		}
		names := make([]string, len(invite.Nodes))
		for j, node := range invite.Nodes {
			if names[j] = label(node); !node.Online {
				names[j] += " (offline)"
			}
		}
		rows[i] = console.Row{{Text: invite.Name}, {Text: invite.Role}, state, {Text: strings.Join(names, ", ")}}
	}
	return console.Table([]string{"NAME", "ROLE", "STATE", "NODES"}, rows)
}
