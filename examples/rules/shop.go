package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/luat-go/luat-go/luart"
)

const (
	maxQuantity = 1000
	// patience bounds a request's wait for a rule that sleeps, or for a slow swap.
	patience = 5 * time.Second
)

var unitCents = map[string]int{"tea": 400, "coffee": 650}

type order struct {
	SKU       string `json:"sku"`
	Quantity  int    `json:"quantity"`
	ListCents int    `json:"list_cents"`
}

type quote struct {
	Cents int    `json:"cents"`
	Rule  string `json:"rule"`
}

// shop prices orders by the rules that its node runs.
type shop struct{ node *luart.Node }

func (s shop) price(ctx context.Context, o order) (quote, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	q, err := luart.Call[quote](ctx, s.node, "pricing.price", o)
	if err == nil && (q.Cents <= 0 || q.Cents > o.ListCents) {
		err = fmt.Errorf("the rule %q asks %d cents, and the list price is %d", q.Rule, q.Cents, o.ListCents)
	}
	return q, err
}

// ServeHTTP answers with the list price if the rule fails.
func (s shop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	sku := r.FormValue("sku")
	quantity, _ := strconv.Atoi(r.FormValue("quantity"))
	if unitCents[sku] == 0 || quantity < 1 || quantity > maxQuantity {
		http.Error(w, "give sku=tea or sku=coffee, and a quantity from 1 to 1000", http.StatusBadRequest)
		return
	}
	o := order{sku, quantity, quantity * unitCents[sku]}
	q, err := s.price(r.Context(), o)
	if err != nil {
		slog.Error("the rule failed", "order", o, "error", err)
		q = quote{o.ListCents, "fallback"}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(q) // the client may have left
}
