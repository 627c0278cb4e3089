package hostlib

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
)

const maxRedirects = 10

// publicHeaders hold no secret, so they follow a redirect anywhere.
var publicHeaders = []string{
	"Accept", "Accept-Encoding", "Accept-Language", "Cache-Control", "Content-Encoding", "Content-Type",
	"If-Modified-Since", "If-None-Match", "If-Range", "Range", "User-Agent",
}

// checkRedirect amends the next request of a redirect, or stops at the redirect.
func checkRedirect(next *http.Request, via []*http.Request) error {
	if len(via) >= maxRedirects {
		return errors.New("too many redirects")
	}
	// net/http goes on with a GET, whose 200 would pass for the success of a request that was never carried out.
	// Only 303, and 302 to a POST, say that it was.
	first, last, status := via[0], via[len(via)-1], next.Response.StatusCode
	carriedOut := status == http.StatusSeeOther || status == http.StatusFound && last.Method == http.MethodPost
	if next.Method != last.Method && !carriedOut {
		return http.ErrUseLastResponse
	}
	next.URL.RawQuery = strings.ReplaceAll(next.URL.RawQuery, " ", "%20")
	if first.Header.Get("Referer") == "" {
		delete(next.Header, "Referer") // net/http's own, which holds the last URL with its query
	}
	from, to := strings.ToLower(first.URL.Hostname()), strings.ToLower(next.URL.Hostname())
	if to != from && !strings.HasSuffix(to, "."+from) || first.URL.Scheme == "https" && next.URL.Scheme != "https" {
		maps.DeleteFunc(next.Header, func(name string, _ []string) bool {
			return !slices.Contains(publicHeaders, http.CanonicalHeaderKey(name))
		})
	}
	return nil
}
