"""Derivatives, integrals and delays in equations: their notation, trees and symbols."""
