package dashboard

import (
	"embed"
	"encoding/json"
	"errors"
	"io/fs"
	"mime"
	"net/http"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/trust"
)

const maxRequestSize = 256 << 10

//go:embed web
var web embed.FS

func routes(o *observer, logs *logs) http.Handler {
	files, _ := fs.Sub(web, "web") // only a malformed name fails
	fleet, mux := o.config.Fleet, http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /events", streams{&o.feed, make(chan struct{}, maxStreams)})
	for name, q := range map[string]query{
		"log":      func(r *http.Request) (any, error) { return logs.find(o.logFilter(r.URL.Query())), nil },
		"messages": func(r *http.Request) (any, error) { return messages(r.Context(), fleet, r.FormValue("node")) },
		"vitals":   func(r *http.Request) (any, error) { return fleet.Vitals(r.Context(), r.FormValue("node")) },
		"settings": func(r *http.Request) (any, error) {
			return settings(r.Context(), fleet, r.FormValue("app"), r.URL.Query()["node"])
		},
	} {
		mux.Handle("GET /"+name, q)
	}
	mux.Handle("POST /recall", o.handle(action{forMembers: true, do: logs.recall}))
	for name, a := range actions {
		mux.Handle("POST /"+name, o.handle(a))
	}
	return mux
}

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
