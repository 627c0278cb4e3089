package hostlib_test

import "testing"

func TestAPipeToAProgram(t *testing.T) {
	r := newTestNode(t)
	r.gives(`p = luat.exec.start{ "sort", pipe = true }; p:write(("b\na\n"):rep(50000)); p:close()
		return p:read(4), #p:read(2^20), p:read(), p:wait()`, "a\na\n 199996 nil 0")
	r.gives(`p = luat.exec.start{ "echo", "last words", pipe = true }; return p:wait(), p.connected, p:read("\n")`, "0 false last words")
	r.fails(`p:write("x")`, "the program is not running")
	r.gives(`p = luat.exec.start{ "yes", pipe = true }; local line = p:read("\n"); p:cancel(); return line, p:wait()`, "y 143")
}

func TestAPipeOutlivesItsProgramsRestart(t *testing.T) {
	r := newTestNode(t)
	r.run(`p = luat.exec.start{ "sh", "-c", "echo ready; read line; echo $line; printf cut", pipe = true, restart = true }`)
	for _, word := range []string{"one", "two"} {
		r.gives(`return p:read("\n")`, "ready")
		eventually(t, "it takes input", func() bool { return r.run(`return p.connected`) == "true" })
		r.gives(`p:write("`+word+`\n"); return p:read("\n")`, word)
	}
}
