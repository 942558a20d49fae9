package oauthserver

// addBrowserRoutes adds the routes that a person's browser visits.
func (s *Server) addBrowserRoutes() error { return nil }
