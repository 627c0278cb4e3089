package hostlib

import (
	"context"
	"net/http"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// TLS is a client's option tls. The zero value is its absence.
type TLS struct {
	On bool
	// CA, Cert and Key are each PEM text, or the path of a file of it. The Machine reads them at each connection.
	CA, Cert, Key string
	// Name is the one that the server's certificate must have, if that is not its host.
	Name string
}

// ReadTLS reads the option tls of fn.
func ReadTLS(L *lua.LState, fn string, o luavm.OptionTable) TLS {
	switch given := o.Get("tls").(type) {
	case *lua.LNilType, lua.LBool:
		return TLS{On: given == lua.LTrue}
	case *lua.LTable:
		o := luavm.OptionsOf(L, fn+": tls", given, 0, "ca", "cert", "key", "name")
		if o.Has("key") && !o.Has("cert") {
			o.Refuse("cert", "the certificate of the key")
		}
		return TLS{On: true, CA: o.Text("ca"), Cert: o.Text("cert"), Key: o.Text("key"), Name: o.Text("name")}
	}
	o.Refuse("tls", "true, or a table with ca, cert, key or name")
	return TLS{}
}

type tlsKey struct{}

// WithTLS returns r with the option that a Machine is to use for it.
func WithTLS(r *http.Request, option TLS) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), tlsKey{}, option))
}
