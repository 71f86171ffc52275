from gpuscan._engines.reference import judge as judge
