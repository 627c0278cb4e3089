package dashboard

import (
	"encoding/json"
	"errors"
	"mime"
	"net/http"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/trust"
)

const maxRequestSize = 256 << 10

// query answers with JSON, or with the reason for a failure as text.
type query func(*http.Request) (any, error)

func (q query) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	result, err := q(r)
	var encoded []byte
	if err == nil {
		encoded, err = json.Marshal(result)
	}
	switch {
	case err == nil:
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(encoded) // the page has gone
	case errors.Is(err, fault.ErrBadInput):
		http.Error(w, err.Error(), http.StatusConflict)
	default:
		http.Error(w, err.Error(), http.StatusBadGateway)
	}
}

// handle carries out an action if this machine may, and answers as a query does.
func (o *observer) handle(a action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !a.forMembers && !o.config.mayPublish() {
			http.Error(w, trust.ErrNotPublisher.Error(), http.StatusForbidden)
			return
		}
		// No form can send this type.
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
			http.Error(w, "send the action as application/json", http.StatusUnsupportedMediaType)
			return
		}
		var asked request
		if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestSize)).Decode(&asked); err != nil {
			http.Error(w, "the action cannot be read: "+err.Error(), http.StatusBadRequest)
			return
		}
		defer signal(o.appsOutdated)
		query(func(r *http.Request) (any, error) { return a.do(r.Context(), o.config.Fleet, asked) }).ServeHTTP(w, r)
	}
}
