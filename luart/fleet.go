package luart

import (
	"context"
	"encoding/json"
	"log/slog"
	"time"

	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// Access says which fleet to reach, and how. Every field may be left zero; they mean what they do in [Config].
type Access struct {
	Home, Fleet string
	Peers       []string
	NoMDNS      bool
	Relay       string
	Logger      *slog.Logger
}

// Invitation is a token for [Config.Join].
type Invitation struct {
	// Name is what `luat-go revoke` takes, Role is member or publisher, and Fleet is the fleet's name.
	Name  string `json:"name"`
	Role  string `json:"role"`
	Fleet string `json:"fleet"`
	// Token is a secret. It works on any number of machines, and does not expire.
	Token string `json:"token"`
}

// Invite signs a token for a member, or for a publisher. Only the fleet's owner may, and a home
// with no fleet gets a new one. An empty name is numbered. It needs no network.
func Invite(from Access, name string, publisher bool) (Invitation, error) {
	invite, err := access.Invite(access.Options(from), name, publisher)
	if err != nil {
		return Invitation{}, err
	}
	return Invitation{invite.Grant.Name, invite.Grant.Role.String(), invite.Fleet.Name, invite.Token()}, nil
}

// Fleet is a connection to a fleet. It does not count as a node, and is safe for concurrent use.
type Fleet struct{ fleet *access.Fleet }

// Connect returns once any node of the fleet has answered. No node need run in the home.
func Connect(ctx context.Context, to Access) (*Fleet, error) {
	fleet, err := access.Connect(ctx, access.Options(to))
	if err != nil {
		return nil, err
	}
	return &Fleet{fleet}, nil
}

// Close ends the connection.
func (f *Fleet) Close() { f.fleet.Close() }

// Status describes every known node, in the order of their names. One that does not answer is offline.
func (f *Fleet) Status(ctx context.Context) []NodeStatus {
	return convert(f.fleet.Status(ctx), nodeStatus)
}

// Receivers picks the nodes for a call. The zero value means the one node that has the export, or else this home's.
type Receivers struct {
	// Node is a selector: a name, an id, or a tag as K=V. Without All it must match one node.
	Node string
	// All means every node in reach that has the export.
	All bool
	// App leaves out the nodes of other apps.
	App string
}

// Answer is one node's answer to a call.
type Answer struct {
	// ID and Node are the node's id and name.
	ID, Node string
	// Result is the first result.
	Result json.RawMessage
	// Err is an *actor.Error if the call failed, and matches ErrUnreachable if no answer came.
	Err error
}

// Call sends a call to target, which is "export.method", and returns each receiver's answer in the order of their
// names. The arguments convert as those of [Node.Call] do. After an error, no node has been called.
func (f *Fleet) Call(ctx context.Context, to Receivers, target string, args ...any) ([]Answer, error) {
	request, err := access.NewRequest(access.Receivers{Nodes: selectors(to.Node), All: to.All, App: to.App}, target, args)
	if err != nil {
		return nil, err
	}
	answers, err := f.fleet.CallEach(ctx, request)
	return convert(answers, func(answer access.Answer) Answer { return Answer(answer) }), err
}

// LogQuery picks log entries. The zero value means all that the nodes in reach have kept.
type LogQuery struct {
	// Node is a selector, as in [Receivers], and App leaves out the nodes of other apps.
	Node, App string
	// Since, if positive, leaves out what is older.
	Since time.Duration
	// Level is the lowest one wanted: debug, info, warn or error.
	Level string
	// Tail, if positive, keeps only that many of the latest entries.
	Tail int
	// Follow goes on with new entries until the context ends. A reader that falls behind misses lines, and is told so.
	Follow bool
}

// LogEntry is one line that a node or its app has logged or printed.
type LogEntry struct {
	Time time.Time `json:"time"`
	// Node and ID are the node's name and id.
	Node string `json:"node,omitempty"`
	ID   string `json:"id,omitempty"`
	// Level is debug, info, warn or error. What the app prints is info.
	Level string `json:"level"`
	// Source is print, app (luat.log) or node.
	Source    string            `json:"source"`
	Message   string            `json:"message"`
	Fields    map[string]string `json:"fields,omitempty"`
	Traceback string            `json:"traceback,omitempty"`
	// Count, if set, is how many occurrences of a repeating warning or error the entry stands for.
	Count int `json:"count,omitempty"`
}

// Logs calls each with the fleet's log entries, merged by time.
func (f *Fleet) Logs(ctx context.Context, query LogQuery, each func(LogEntry)) error {
	wanted := access.LogQuery{Nodes: selectors(query.Node), App: query.App, Since: query.Since, Level: query.Level, Tail: query.Tail, Follow: query.Follow}
	return f.fleet.ReadLogs(ctx, wanted, func(entry logbook.Entry) { each(LogEntry(entry)) })
}

func selectors(node string) []string {
	if node == "" {
		return nil
	}
	return []string{node}
}

func convert[From, To any](list []From, one func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = one(item)
	}
	return converted
}
