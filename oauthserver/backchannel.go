package oauthserver

// addClientRoutes adds the routes that a client calls itself.
func (s *Server) addClientRoutes() {}
