\ The sos1 model of example, written by lcpform

min 
objective:
+0.0 ONE_VAR_CONSTANT

s.t.

c_e_w_definition(0)_:
+1 w(0)
+1.0 z(0)
-2.0 z(1)
= -1.0

c_e_w_definition(1)_:
+1 w(1)
-1.0 z(0)
+3.0 z(1)
= 4.0

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= w(0) <= +inf
   0 <= w(1) <= +inf
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
SOS

z_or_w(0): S1::
  z(0):1
  w(0):2

z_or_w(1): S1::
  z(1):1
  w(1):2

end
