package luaapp

// limitDescriptors counts what a new state's io and os open against its version's share.
// A refusal fails a release on probation, even if the app catches the error.
func limitDescriptors(s *state) {
	app := s.app
	s.vm.LimitDescriptors(app.library.Take)
	if app.main == nil { // s becomes the main state
		app.library.Refused = func(err error) {
			if s.role.Load() != inRepl {
				app.broke(err)
			}
		}
	}
}
