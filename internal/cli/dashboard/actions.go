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

const maxActionSize = 4 << 10

// action is what a page sends to promote or roll back.
type action struct {
	App string `json:"app"`
	// Seen is the hash of the release that the page showed as the newest.
	Seen         string `json:"seen"`
	Version      string `json:"version"`
	DiscardState bool   `json:"discard_state"`
}

// actionHandler promotes, or else rolls back. It answers with no body, or with the reason as text.
type actionHandler struct {
	observer *observer
	rollback bool
}

func (h actionHandler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !h.observer.config.mayPublish() {
		http.Error(w, trust.ErrNotPublisher.Error(), http.StatusForbidden)
		return
	}
	// No form can send this type.
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		http.Error(w, "send the action as application/json", http.StatusUnsupportedMediaType)
		return
	}
	var a action
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxActionSize)).Decode(&a); err != nil {
		http.Error(w, "the action cannot be read: "+err.Error(), http.StatusBadRequest)
		return
	}
	defer h.observer.refreshHistories()
	err := h.apply(r.Context(), a)
	switch {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, fault.ErrBadInput):
		http.Error(w, err.Error(), http.StatusConflict)
	default:
		http.Error(w, err.Error(), http.StatusBadGateway)
	}
}

func (h actionHandler) apply(ctx context.Context, a action) error {
	fleet := h.observer.config.Fleet
	_, history, err := fleet.History(ctx, a.App)
	if err != nil {
		return err
	}
	if len(history) == 0 || history[0].Hash != a.Seen {
		return fault.Inputf("the fleet has had another release since this page showed it; look at that one first")
	}
	wait := client.Wait{None: true} // the page shows the rollout as it happens
	if h.rollback {
		_, err = fleet.Rollback(ctx, a.App, a.Version, a.DiscardState, wait)
	} else {
		_, err = fleet.Promote(ctx, a.App, wait)
	}
	return err
}
