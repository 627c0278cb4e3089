// Package systemd writes the systemd unit that keeps a node running, and tells systemd how that node is.
package systemd

import (
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// LingerAdvice is what the owner of a user unit must know.
const LingerAdvice = "A user unit runs only while its user is logged in, unless you run: loginctl enable-linger"

// Unit describes how to start a node.
type Unit struct {
	// Program is an absolute path, and Args may hold any text.
	Program string
	Args    []string
	// Environment holds NAME=VALUE pairs, which unlike Args do not show in the process list.
	Environment []string
	// EnvironmentFile is the path of what [Environment] wrote, for pairs that other users must not see.
	EnvironmentFile string
	// Hidden are the paths that the node cannot read. They need not exist.
	Hidden []string
	// User is the account that a system unit runs as. Empty makes a unit for `systemctl --user`.
	User string
}

// Text returns the unit file, or why systemd could not run it.
func (u Unit) Text() (string, error) {
	if !path.IsAbs(u.Program) || !utf8.ValidString(u.Program) || strings.ContainsAny(u.Program, `"'\*?[`) || strings.ContainsFunc(u.Program, unicode.IsControl) {
		return "", fmt.Errorf("systemd cannot run a program at %q; copy it to a plain path such as /usr/local/bin/luat-go", u.Program)
	}
	if !regexp.MustCompile(`^[\w.@-]*$`).MatchString(u.User) {
		return "", fmt.Errorf("%q is not a user name that systemd accepts", u.User)
	}
	command := []string{quote(u.Program)}
	for _, arg := range u.Args {
		// Only arguments have variables expanded in them.
		command = append(command, quote(strings.ReplaceAll(arg, "$", "$$")))
	}
	settings, target := "", "default.target\n# "+LingerAdvice
	if u.User != "" {
		settings, target = "User="+u.User+"\n", "multi-user.target"
	}
	for _, pair := range u.Environment {
		settings += "Environment=" + quote(pair) + "\n"
	}
	for _, name := range append([]string{u.EnvironmentFile}, u.Hidden...) {
		// These settings know no escapes for such characters.
		if !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
			return "", fmt.Errorf("a unit cannot name the path %q; give --home a plainer one", name)
		}
	}
	if u.EnvironmentFile != "" {
		// The value is one glob, and takes no quotes.
		settings += "EnvironmentFile=" + strings.NewReplacer("%", "%%", `\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "{", `\{`).Replace(u.EnvironmentFile) + "\n"
	}
	for _, name := range u.Hidden {
		settings += "InaccessiblePaths=" + quote("-"+name) + "\n"
	}
	if len(u.Hidden) > 0 && u.User == "" {
		// A user's service manager can hide a path only in a user namespace.
		settings += "PrivateUsers=yes\n"
	}
	return fmt.Sprintf(layout, strings.Join(command, " "), settings, target), nil
}

// Environment returns the text of an environment file that sets one variable.
func Environment(name, value string) string {
	return name + `="` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "$", `\$`, "`", "\\`").Replace(value) + "\"\n"
}

// A node does not wait for the network to be online: its app must run without one.
const layout = `[Unit]
Description=luat-go node
After=network.target
# Never give up: a node goes back from a release that keeps killing it.
StartLimitIntervalSec=0

[Service]
ExecStart=%s
%sRestart=always
RestartSec=1
# The node runs the app's teardown, and stops its child processes itself.
KillMode=mixed
# The node outlives a child process that is killed for lack of memory.
OOMPolicy=continue
# It is ready once it listens. A slow disk can put that off, and starting again would not help.
Type=notify
TimeoutStartSec=infinity
# The watchdog is fed while the node itself answers, whatever its app does.
WatchdogSec=2min

[Install]
WantedBy=%s
`

// quote returns text as one word of a unit file, in which nothing is a specifier, a separator or a new line.
func quote(text string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-=/.,:+@"
	if text != "" && strings.Trim(text, plain) == "" {
		return text
	}
	// Every escape that Go writes is in the table of systemd.syntax(7).
	return strconv.Quote(strings.ReplaceAll(text, "%", "%%"))
}
