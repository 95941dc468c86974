"""Training GMM systems: alignment, statistics, updates, trees and feature transforms."""
