"""What two-stage and multistage linear programs share: their data, trees and extensive form."""
