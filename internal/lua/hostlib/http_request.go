package hostlib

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
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const requestTimeout = 30 * time.Second

type response struct {
	status int
	header http.Header
	body   string
}

func (b *binding) httpRequest(L *lua.LState) int {
	const fn = "luat.http.request"
	o := readOptions(L, fn, luavm.Argument[*lua.LTable](L, fn, 1, `a table such as {url = "http://..."}`), 0,
		"url", "method", "headers", "body", "timeout")
	request, timeout := b.readRequest(o), o.seconds("timeout", requestTimeout)
	got := response{status: http.StatusOK}
	if b.actor.Effect(L, fn) {
		var err error
		b.actor.Wait(L, func(ctx context.Context) { got, err = b.host.fetch(ctx, request, timeout) })
		if err != nil {
			// The query and the password may be secrets, and errors reach the log.
			shown := url.URL{Scheme: request.URL.Scheme, Host: request.URL.Host, Path: request.URL.Path}
			fail(L, fn, "%s %s: %v", request.Method, &shown, err)
		}
	}
	t := L.CreateTable(0, 3)
	setField(t, "status", lua.LNumber(got.status))
	setField(t, "headers", b.headerTable(got.header))
	setField(t, "body", lua.LString(got.body))
	return luavm.Push(L, t)
}

func (b *binding) readRequest(o options) *http.Request {
	address, _ := o.get("url").(lua.LString)
	if u, err := url.Parse(string(address)); err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		o.refuse("url", "a URL that starts with http:// or https://")
	}
	method := http.MethodGet
	if o.get("body") != lua.LNil {
		method = http.MethodPost
	}
	if method = strings.ToUpper(cmp.Or(o.text("method"), method)); !isToken(method) {
		o.refuse("method", `a method such as "PUT"`)
	}
	header, err := readHeaders(o.get("headers"))
	check(o.state, o.fn, err)
	body, err := b.encodeBody(o.get("body"), header)
	check(o.state, o.fn, err)
	request, err := http.NewRequest(method, string(address), strings.NewReader(body))
	check(o.state, o.fn, err)
	request.Header, request.Host = header, header.Get("Host")
	return request
}

func (h *Host) client() *http.Client {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.transport == nil {
		h.transport = &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			MaxIdleConns:           16,
			MaxIdleConnsPerHost:    4,
			IdleConnTimeout:        30 * time.Second,
			TLSHandshakeTimeout:    requestTimeout,
			MaxResponseHeaderBytes: 1 << 20,
		}
	}
	return &http.Client{Transport: h.transport}
}

func (h *Host) fetch(ctx context.Context, request *http.Request, timeout time.Duration) (response, error) {
	ctx, cancel := clock.WithTimeout(ctx, h.config.Clock, timeout)
	defer cancel()
	got, err := exchange(h.client(), request.WithContext(ctx))
	if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		return got, fmt.Errorf("no full answer within the timeout of %v", timeout)
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	return got, err
}

func exchange(client *http.Client, request *http.Request) (response, error) {
	r, err := client.Do(request)
	if err != nil {
		return response{}, err
	}
	defer r.Body.Close()
	var body strings.Builder
	size := r.ContentLength
	if size <= maxBody || request.Method == http.MethodHead {
		size, err = io.Copy(&body, io.LimitReader(r.Body, maxBody+1))
	}
	if size > maxBody {
		err = fmt.Errorf("the response's body is past the limit of %d MiB", maxBody>>20)
	}
	return response{r.StatusCode, r.Header, body.String()}, err
}
