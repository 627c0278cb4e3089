package dashboard

import (
	"context"
	"slices"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
)

// members takes only ids, since a node may claim any name or tag, even another's id.
func members(fleet Fleet, ids []string) (found []mesh.Member, err error) {
	all := fleet.Members()
	for _, id := range ids {
		at := slices.IndexFunc(all, func(m mesh.Member) bool { return m.ID == id })
		if at < 0 {
			return nil, fault.Inputf("the fleet no longer has a node with the id %q", id)
		}
		found = append(found, all[at])
	}
	return found, nil
}

// settings lists what is set for the nodes with those ids, or with none, for any of the app's.
func settings(ctx context.Context, fleet Fleet, app string, ids []string) (client.Settings, error) {
	nodes, err := members(fleet, ids)
	if err != nil {
		return client.Settings{}, err
	}
	return fleet.SettingsOn(ctx, app, nodes)
}

// change makes an action of a change to the records of the request's nodes.
func change(do func(context.Context, Fleet, request, []mesh.Member) (client.Delivery, error)) action {
	return action{do: func(ctx context.Context, fleet Fleet, r request) (any, error) {
		nodes, err := members(fleet, r.Nodes)
		if err != nil {
			return nil, err
		}
		return do(ctx, fleet, r, nodes)
	}}
}

func set(ctx context.Context, fleet Fleet, r request, nodes []mesh.Member) (client.Delivery, error) {
	return fleet.SetSettings(ctx, r.App, nodes, map[string]string{r.Key: r.Value})
}

func setSecret(ctx context.Context, fleet Fleet, r request, nodes []mesh.Member) (client.Delivery, error) {
	if len(nodes) == 0 {
		return client.Delivery{}, fault.Inputf("a secret goes only to nodes that the page has shown, and it showed none")
	}
	return fleet.SetSecret(ctx, r.App, nodes, r.Key, r.Value)
}

func unset(ctx context.Context, fleet Fleet, r request, nodes []mesh.Member) (client.Delivery, error) {
	return fleet.UnsetSettings(ctx, r.App, nodes, []string{r.Key})
}

func tag(ctx context.Context, fleet Fleet, r request, nodes []mesh.Member) (client.Delivery, error) {
	return fleet.Tag(ctx, nodes, map[string]string{r.Key: r.Value})
}

func pin(ctx context.Context, fleet Fleet, r request, nodes []mesh.Member) (client.Delivery, error) {
	return fleet.Pin(ctx, nodes, r.Pinned)
}
