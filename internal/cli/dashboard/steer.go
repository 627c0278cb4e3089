package dashboard

import (
	"context"
	"encoding/json"
	"errors"
	"mime"
	"net/http"

	"github.com/luat-go/luat-go/internal/client"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/trust"
)

const maxOrderSize = 4 << 10

// order is what a page sends to promote or roll back.
type order struct {
	App string `json:"app"`
	// Seen is the hash of the release that the page showed as the newest.
	Seen         string `json:"seen"`
	Version      string `json:"version"`
	DiscardState bool   `json:"discard_state"`
}

// Both return once the release is stored, since the page shows the rest as it happens.

func promote(ctx context.Context, fleet Fleet, o order) error {
	_, err := fleet.Promote(ctx, o.App, client.Wait{None: true})
	return err
}

func rollback(ctx context.Context, fleet Fleet, o order) error {
	_, err := fleet.Rollback(ctx, o.App, o.Version, o.DiscardState, client.Wait{None: true})
	return err
}

// steering carries out one kind of order. It answers with no body, or with the reason as text.
type steering struct {
	config   Config
	observer *observer
	act      func(context.Context, Fleet, order) error
}

func (s steering) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !s.config.mayPublish() {
		http.Error(w, trust.ErrNotPublisher.Error(), http.StatusForbidden)
		return
	}
	// No form can send this type.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		http.Error(w, "send the order as application/json", http.StatusUnsupportedMediaType)
		return
	}
	var o order
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize)).Decode(&o); err != nil {
		http.Error(w, "the order cannot be read: "+err.Error(), http.StatusBadRequest)
		return
	}
	defer s.observer.outdated.raise()
	switch err := s.carryOut(r.Context(), o); {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, fault.ErrBadInput):
		http.Error(w, err.Error(), http.StatusConflict)
	default:
		http.Error(w, err.Error(), http.StatusBadGateway)
	}
}

func (s steering) carryOut(ctx context.Context, o order) error {
	_, history, err := s.config.Fleet.History(ctx, o.App)
	if err != nil {
		return err
	}
	if len(history) == 0 || history[0].Hash != o.Seen {
		return fault.Inputf("the fleet has had another release since this page showed it; look at that one first")
	}
	return s.act(ctx, s.config.Fleet, o)
}
