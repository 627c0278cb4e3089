package luart_test

import (
	"context"
	"errors"
	"fmt"
	"testing/fstest"
	"time"

	"github.com/luat-go/luat-go/luart"
)

func ExampleCall() {
	type order struct {
		Item     string `json:"item"`
		Quantity int    `json:"quantity"`
	}
	type quote struct {
		Cents int           `json:"cents"`
		Valid time.Duration `json:"valid"`
	}
	errUnknown := errors.New("no such item")
	catalog := luart.Functions{"cents": func(item string) (int, error) {
		if item != "tea" {
			return 0, errUnknown
		}
		return 250, nil
	}}
	app := fstest.MapFS{"app.lua": {Data: []byte(`
		local luat = require "luat"
		local catalog = luat.host("catalog")
		local rules = {}
		function rules:quote(order)
			if order.quantity > 100 then return nil, "ask for an offer" end
			return { cents = catalog.cents(order.item) * order.quantity, valid = 90 }
		end
		return { version = "1.0.0", requires = { "catalog" }, init = function() luat.export("rules", rules) end }`)}}
	ctx := context.Background()
	node := orExit(luart.Start(ctx, luart.Config{App: app, Local: true, Modules: map[string]luart.Module{"catalog": catalog}}))
	defer node.Close()

	fmt.Println(luart.Call[quote](ctx, node, "rules.quote", order{"tea", 2}))
	_, err := luart.Call[quote](ctx, node, "rules.quote", order{"tea", 500})
	fmt.Println(err)
	_, err = luart.Call[quote](ctx, node, "rules.quote", order{"rum", 1})
	fmt.Println(errors.Is(err, errUnknown))
	// Output:
	// {500 1m30s} <nil>
	// ask for an offer
	// true
}
