package dashboard

import (
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/luat-go/luat-go/internal/net/loopback"
)

// policy allows only the dashboard's own files, and makes the browser refuse to parse a string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard lets through what the dashboard's own page asks for under /secret/.
// The secret is not a cookie, because a browser sends those to every port of a host.
func guard(secret string, next http.Handler) http.Handler {
	inner := http.StripPrefix("/"+secret, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", policy)
		header.Set("X-Frame-Options", "DENY")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")

		given, _, hasSlash := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
		switch {
		case !loopback.Is(r.Host):
			// Another site's name may have been pointed at this machine.
			http.Error(w, "the dashboard answers only under a loopback address", http.StatusForbidden)
		case fromAnotherSite(r):
			http.Error(w, "the dashboard answers only its own page", http.StatusForbidden)
		case subtle.ConstantTimeCompare([]byte(given), []byte(secret)) != 1:
			http.Error(w, "open the whole address that `luat-go ui` printed; its secret changes with each start", http.StatusForbidden)
		case !hasSlash:
			http.Redirect(w, r, "/"+secret+"/", http.StatusFound)
		default:
			inner.ServeHTTP(w, r)
		}
	})
}

func fromAnotherSite(r *http.Request) bool {
	if origin := r.Header.Get("Origin"); origin != "" && origin != "http://"+r.Host {
		return true
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "", "none", "same-origin":
		return false
	}
	// A terminal in a browser opens the address as a link.
	return r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document"
}
