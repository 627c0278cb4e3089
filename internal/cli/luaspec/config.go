package luaspec

import (
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// config is fleet:config, which stands for `luat-go config set` and `unset`.
func (f *fleet) config(L *lua.LState) int {
	const fn = "fleet:config"
	values, unset := map[string]string{}, []string(nil)
	luavm.Each(luavm.Argument[*lua.LTable](L, fn, 1, "a table of settings"), func(key, value lua.LValue) bool {
		switch text, isText := luavm.ExactText(value); {
		case key.Type() != lua.LTString || !isText && value != lua.LFalse:
			L.RaiseError(`%s: write each setting like colour = "red", or colour = false to unset it`, fn)
		case value == lua.LFalse:
			unset = append(unset, key.String())
		default:
			values[key.String()] = text
		}
		return true
	})
	o := luavm.OptionalOptionsAt(L, fn, 2, "node", "secret")
	var selectors []string
	if o.Has("node") {
		selectors = []string{o.Text("node")}
	}
	secret := o.Flag("secret")
	change := func(c *client.Client) (client.Rollout, error) {
		return client.Rollout{}, f.changeSettings(c, selectors, values, unset, secret)
	}
	if len(f.nodes) > 0 {
		return f.command(L, fn, change)
	}
	if f.app == "" {
		L.RaiseError("%s: the fleet has no app yet; call fleet:publish first", fn)
	}
	// The first node has them before it gets the app.
	f.early = slices.Insert(f.early, f.earlySettings, change)
	f.earlySettings++
	return 0
}

func (f *fleet) changeSettings(c *client.Client, selectors []string, values map[string]string, unset []string, secret bool) error {
	nodes, err := c.Targets(f.ctx, selectors...)
	if err == nil && len(unset) > 0 {
		_, err = c.UnsetSettings(f.ctx, f.app, nodes, unset)
	}
	if err == nil && !secret && len(values) > 0 {
		_, err = c.SetSettings(f.ctx, f.app, nodes, values)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err == nil && secret {
			_, err = c.SetSecret(f.ctx, f.app, nodes, key, values[key])
		}
	}
	return err
}
