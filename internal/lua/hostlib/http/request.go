package http

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
	"golang.org/x/net/http/httpguts"
)

const requestTimeout = 30 * time.Second

func (b *binding) request(L *lua.LState) int {
	const fn = "luat.http.request"
	o := luavm.OptionsAt(L, fn, 1, `a table such as {url = "http://..."}`, "url", "query", "method", "headers", "body", "timeout", "tls")
	request, err := readRequest(o)
	hostlib.Check(L, fn, err)
	timeout := o.Seconds("timeout", requestTimeout)
	option := hostlib.ReadTLS(L, fn, o)
	if option.On && request.URL.Scheme != "https" {
		hostlib.Fail(L, fn, "the option tls needs a URL that starts with https://")
	}
	b.Effect(L, fn)
	exchange := b.Machine.Request(hostlib.WithTLS(request, option), b.Version.Take, L.ToTable(1))
	var got response
	b.Wait(L, func(ctx context.Context) {
		ctx, cancel := clock.WithTimeout(ctx, b.Clock, timeout)
		defer cancel()
		got, err = fetch(ctx, exchange, request.Method)
		if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			err = fmt.Errorf("no full answer within the timeout of %v", timeout)
		}
	})
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	if err != nil {
		// The query and the password may be secrets, and errors reach the log.
		shown := url.URL{Scheme: request.URL.Scheme, Host: request.URL.Host, Path: request.URL.Path}
		hostlib.Fail(L, fn, "%s %s: %v", request.Method, &shown, err)
	}
	t := luavm.NewTable(0, 3)
	hostlib.SetField(t, "status", lua.LNumber(got.status))
	hostlib.SetField(t, "headers", b.headerTable(got.header))
	hostlib.SetField(t, "body", lua.LString(got.body))
	return luavm.Push(L, t)
}

func readRequest(o luavm.OptionTable) (*http.Request, error) {
	given, _ := o.Get("url").(lua.LString)
	address := EscapeURL(string(given))
	if u, err := url.Parse(address); err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		o.Refuse("url", "a URL that starts with http:// or https://")
	}
	method := http.MethodGet
	if o.Has("body") {
		method = http.MethodPost
	}
	method = strings.ToUpper(cmp.Or(o.Text("method"), method))
	if !httpguts.ValidHeaderFieldName(method) { // both are tokens
		o.Refuse("method", `a method such as "PUT"`)
	}
	header, err := readHeaders(o.Get("headers"))
	if err != nil {
		return nil, err
	}
	body, err := encodeBody(o.Get("body"), header)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequest(method, address, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header, request.Host = header, header.Get("Host")
	if header.Get("Authorization") != "" {
		request.URL.User = nil // net/http would add a second one
	}
	if query := Query(o, "query"); query != "" && request.URL.RawQuery != "" {
		request.URL.RawQuery += "&" + query
	} else {
		request.URL.RawQuery += query
	}
	var names []string
	o.Each("headers", "a table", func(name, _ lua.LValue) { names = append(names, name.String()) })
	return hostlib.WithSpelling(request, names), nil
}

type response struct {
	status int
	header http.Header
	body   string
}

func fetch(ctx context.Context, exchange hostlib.Exchange, method string) (response, error) {
	r, err := exchange(ctx)
	if err != nil {
		return response{}, err
	}
	defer r.Body.Close()
	var body strings.Builder
	size := r.ContentLength
	if size <= maxBody || method == http.MethodHead {
		size, err = io.Copy(&body, io.LimitReader(r.Body, maxBody+1))
	}
	if size > maxBody {
		err = fmt.Errorf("the response's body is past the limit of %d MiB", maxBody>>20)
	}
	return response{r.StatusCode, r.Header, body.String()}, err
}
